import type { Config, InputOf, OperationName, OutputOf, RunOptions } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import type { UserGrant } from '../domain/user-fields';
import type { Caller } from './caller';

/** What a protocol's translation adds to a user's run on a key's word, so that it is not held against the user. */
export interface Vouched {
  options?: RunOptions;
  /** How many of the input's first messages. */
  messages?: number;
  /** The input is all the history there is, as in a one-shot run. */
  isStateless?: boolean;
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
  /** The resource was there already, which HTTP answers with 200. */
  existed: boolean;
}

export type Call<Name extends OperationName> = Context & { readonly input: InputOf<Name> };
export type Reply<Name extends OperationName> = Promise<OutputOf<Name>>;
