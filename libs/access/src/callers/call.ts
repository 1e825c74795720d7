import {
  JsonObject,
  type Config,
  type Failure,
  type InputOf,
  type OperationName,
  type OutputOf,
  type RunOptions,
  type SignedAnswer,
} from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import type { UserGrant } from '../domain/user-fields';
import type { Caller } from './caller';

/** What a protocol's translation adds to a command, which no caller could ask for by itself. */
export interface Vouched {
  /** These count as a key's, and are not held against a user token. */
  options?: RunOptions;
  /** How many of the input's first messages are a key's. */
  messages?: number;
  /** The input is all the history there is, as in a one-shot run. */
  isStateless?: boolean;
  /** The request's tools and instructions are added to the agent's, and do not replace them. */
  addsToAgent?: boolean;
  /** The agent of this run alone. */
  agentId?: string;
  /** A history that is over the model's window fails the run. */
  failsOnOverflow?: boolean;
  /** The signed reasoning of the input's answers, by their places. */
  signed?: Map<number, SignedAnswer>;
  client?: JsonObject;
  warnings?: Failure[];
  /** An abort leaves the runs that wait for their `start_at`. */
  sparesScheduled?: boolean;
  /** The session that a run brings with it stays open for further runs. */
  keepsSession?: boolean;
  /** The new session is a throwaway. */
  throwaway?: { erase_at: string; one_shot?: true };
  /** The bytes of a multipart request, which have been streamed to the store. */
  upload?: { id: string; bytes: number; head: Buffer };
}

/** What a handler knows of its request, whichever protocol brought it. */
export interface Context {
  readonly caller: Caller;
  /** Set for a user token. */
  readonly user: UserGrant | undefined;
  readonly vouched: Vouched;
  readonly origin: Origin;
  /** The settings in force for the caller's tenant. */
  readonly config: Config;
  /** Where this caller reaches the stream gateway. */
  readonly gatewayUrl: string;
  /** Fires when the caller has gone or the process is stopping, and ends any wait. */
  signal(): AbortSignal;
  /** The command is stored. What follows is a wait that the caller asked for. */
  accepted(): void;
  /** Links the command's span to that of a run which it acts on. */
  linkTo(traceparent: string | undefined): void;
  /** The resource was there already, which HTTP answers with 200. */
  existed: boolean;
}

export type Call<Name extends OperationName> = Context & { readonly input: InputOf<Name> };
export type Reply<Name extends OperationName> = Promise<OutputOf<Name>>;
