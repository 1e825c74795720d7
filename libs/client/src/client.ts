import {
  Connection,
  type CallOptions,
  type ClientOptions,
  type Input,
  type OperationName,
  type Output,
} from './connection';
import { ROUTES } from './generated/api';
import { follow, type StreamEvent, type StreamOptions } from './stream';
import { streamRun, type StreamRunInput, type StreamRunOptions } from './stream-run';

type Method<Name extends OperationName> = (
  ...args: Record<string, never> extends Input<Name>
    ? [input?: Input<Name>, options?: CallOptions]
    : [input: Input<Name>, options?: CallOptions]
) => Promise<Output<Name>>;

type ListName = {
  [Name in OperationName]: Output<Name> extends { next_cursor: unknown } ? Name : never;
}[OperationName];
type ItemOf<Name extends ListName> = Output<Name>['data'][number];

/** One method for each operation, such as `startRun` for `StartRun`. */
export type Client = { [Name in OperationName as Uncapitalize<Name>]: Method<Name> } & {
  /** Follows a run to its end, or a session until you stop. It reconnects by itself. */
  stream(target: { stream_url: string }, options?: StreamOptions): AsyncGenerator<StreamEvent>;
  /** Starts a run and follows it to its end, in one request. It reconnects by itself. */
  streamRun(input: StreamRunInput, options?: StreamRunOptions): AsyncGenerator<StreamEvent>;
  /** Every item of a list, page after page. */
  all<Name extends ListName>(
    name: Name,
    input: Input<Name>,
    options?: CallOptions,
  ): AsyncGenerator<ItemOf<Name>>;
};

export function createClient(options: ClientOptions): Client {
  const connection = new Connection(options);
  const methods = (Object.keys(ROUTES) as OperationName[]).map((name) => [
    name.charAt(0).toLowerCase() + name.slice(1),
    (input = {}, given?: CallOptions) => connection.call(name, input, given),
  ]);
  return {
    ...(Object.fromEntries(methods) as Client),
    stream: (target, given = {}) => follow(connection, target.stream_url, given),
    streamRun: (input, given = {}) => streamRun(connection, input, given),
    async *all(name, input, given) {
      let cursor: string | null | undefined = input.cursor;
      do {
        const page: Output<ListName> = await connection.call(name, { ...input, cursor }, given);
        yield* page.data as ItemOf<typeof name>[];
        cursor = page.next_cursor;
      } while (cursor);
    },
  };
}
