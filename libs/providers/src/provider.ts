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
  responseFormat?: Omit<ResponseFormat, 'on_invalid'>;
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

/** A company whose own API a type of provider calls, unless it is given another address. */
export interface Vendor {
  name: string;
  baseUrl: string;
  /** The variable that usually holds its key. */
  keyVariable: string;
}

/** How a request of another protocol wants tools to be called. */
export interface ToolChoice {
  choice: 'auto' | 'none' | 'required' | { type: 'function'; name: string };
  parallel: boolean;
}

/** All that Runnel knows of one type of provider. Every field is required, so none falls back on another type's. */
export interface ProviderDescriptor {
  /** Null for a type that opens no connection, and so needs no key and costs nothing. */
  vendor: Vendor | null;
  /** Other vendors speak this protocol too, so an address of its own says nothing of the vendor. */
  isCommonProtocol: boolean;
  /** For a provider that is configured without one. */
  defaultModel: string | null;
  /** The `gen_ai.provider.name` of a call's span. */
  telemetryName: string;
  /** The vendor refuses a lower `max_output_tokens`. */
  minOutputTokens: number;
  call: Adapter;
  /** Rejects if the key is refused. Says false if the key cannot be checked. */
  checkAccess(config: ProviderConfig): Promise<boolean>;
  /** These give `provider_options` in the type's own words, if it has any. */
  toolChoiceOptions(choice: ToolChoice): JsonObject | undefined;
  effortOptions(effort: 'none' | 'minimal'): JsonObject | undefined;
}
