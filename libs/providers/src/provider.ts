import type {
  JsonObject,
  Message,
  ProviderConfig,
  ResponseFormat,
  StopReason,
} from '@runnel/contracts';
import type { Answer } from './answer';

/** A message of the history. `issuer` says who may be given its signed reasoning. */
export interface HistoryMessage extends Pick<Message, 'role' | 'content'> {
  issuer?: string | null;
}

export interface ModelRequest {
  model: string;
  system?: string;
  messages: HistoryMessage[];
  maxOutputTokens: number;
  maxThinkingTokens?: number;
  responseSchema?: JsonObject;
  responseFormat?: ResponseFormat;
  tools?: { name: string; description: string; inputSchema: JsonObject; strict?: boolean }[];
  /** The tools stay in the request, which keeps its cached prompt, but none may be called. */
  forbidsTools?: boolean;
  /** Added to the request body. */
  options?: JsonObject;
  /** The same for all the calls of one conversation, so that they find its cached prompt. */
  cacheKey?: string;
}

export interface Ending {
  stopReason: StopReason;
  rawStopReason?: string;
}

export interface CallOptions {
  signal: AbortSignal;
  /** The most raw bytes to read. */
  maxBytes: number;
  /** Called for each event that shows the model at work, with or without text. */
  onProgress(): void;
}

/**
 * One model call. Text goes into `answer` as it comes. It resolves only when the provider has said
 * that the answer is over; anything else is a `ProviderError`, or the signal's reason.
 */
export type Adapter = (
  config: ProviderConfig,
  request: ModelRequest,
  answer: Answer,
  options: CallOptions,
) => Promise<Ending>;
