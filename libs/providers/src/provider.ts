import type {
  JsonObject,
  LanguageModel,
  Message,
  ModelOptions,
  ProviderConfig,
  ResponseFormat,
  StopReason,
} from '@runnel/contracts';
import type { Environment } from '@runnel/host';
import type { Answer } from './answer';

/** A message of the history. `issuer` says who may be given its signed reasoning. */
export interface HistoryMessage extends Pick<Message, 'role' | 'content'> {
  issuer?: string | null;
  /** It differs from turn to turn, so a cached prompt should end before it. */
  isVolatile?: boolean;
}

export interface ModelRequest extends ModelOptions {
  model: string;
  system?: string;
  messages: HistoryMessage[];
  maxOutputTokens: number;
  maxThinkingTokens?: number;
  responseSchema?: JsonObject;
  responseFormat?: Omit<ResponseFormat, 'on_invalid'>;
  tools?: { name: string; description: string; inputSchema: JsonObject; strict?: boolean }[];
  /** The provider's own search. */
  webSearch?: { maxUses: number; allowedDomains?: string[] };
  /** The last message is an answer that a hosted tool paused, and the model is to go on with it. */
  continues?: boolean;
  /** Added to the request body. */
  options?: JsonObject;
  /** The same for all the calls of one conversation, so that they find its cached prompt. */
  cacheKey?: string;
}

export interface Ending {
  stopReason: StopReason;
  rawStopReason?: string;
  /** A hosted tool has paused the answer. */
  pauses?: boolean;
}

export interface CallOptions {
  signal: AbortSignal;
  /** The most raw bytes to read. */
  maxBytes: number;
  /** Called for each event that shows the model at work, with or without text. */
  onProgress(): void;
  /** For a provider that the application has added. */
  languageModel?: LanguageModel;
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
  /** The variables that usually hold its key. None, if it has other ways to sign in. */
  keyVariables: string[];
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
  /** What the vendor's usual variables say of a provider at the vendor's own address. */
  fromEnvironment(env: Environment, given: Partial<ProviderConfig>): Partial<ProviderConfig>;
  /** The bundled table's name for the vendor, if a model's name alone would give another's price. */
  priceList: string | null;
}
