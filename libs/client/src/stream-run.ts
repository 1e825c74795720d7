import type { CallOptions, Connection, Input } from './connection';
import { readFrames } from './read-frames';
import { isPassing } from './retry';
import { ENDINGS, follow, type StreamEvent, type StreamOptions } from './stream';

type Streamed<Name extends 'StartRun' | 'RunOnce'> = Omit<Input<Name>, 'wait_ms' | 'include'>;
/** With a `session_id` it is as for `startRun`, and without one as for `runOnce`. */
export type StreamRunInput = Streamed<'StartRun'> | Streamed<'RunOnce'>;

export interface StreamRunOptions
  extends Omit<CallOptions, 'timeoutMs'>, Pick<StreamOptions, 'maxReconnects' | 'idleTimeoutMs'> {
  /** Called once the run is stored. Keep the URL to resume after a reload. */
  onStart?: (run: { id: string; stream_url: string }) => void;
}

/** Starts a run and follows it in one request. After a cut it goes on at the run's stream URL. */
export async function* streamRun(
  connection: Connection,
  input: StreamRunInput,
  options: StreamRunOptions,
): AsyncGenerator<StreamEvent> {
  const name = (input as { session_id?: string }).session_id !== undefined ? 'StartRun' : 'RunOnce';
  const { url, body, headers } = connection.request(name, input, options);
  const { signal, idleTimeoutMs, maxReconnects } = options;
  const place: { url?: string; cursor?: string; isTold?: true } = {};
  const request = {
    signal,
    idleTimeoutMs,
    body,
    headers: { ...headers, accept: 'text/event-stream' },
    onResponse: (answered: Headers) => (place.url = answered.get('location') ?? undefined),
  };

  for (let retry = 0; !place.url; retry++) {
    const connected = readFrames(connection, url, request);
    try {
      for (;;) {
        const read = await connected.next().catch(async (error: unknown) => {
          if (!place.url) await connection.beforeRetry(name, retry, error, signal);
          else if (signal?.aborted || !isPassing(error)) throw error;
          return undefined;
        });
        if (read && !place.url)
          throw new Error(
            'The answer has no Location. Runnel is older than 0.2.0, or a proxy drops that header.',
          );
        if (place.url && !place.isTold) {
          place.isTold = true;
          options.onStart?.({
            id: new URL(place.url).pathname.split('/').at(-2) ?? '',
            stream_url: place.url,
          });
        }
        if (!read || read.done || read.value === 'finished') break;
        for (const { cursor = place.cursor, data } of read.value) {
          place.cursor = cursor;
          if (data === undefined) continue;
          const event = { ...(JSON.parse(data) as object), cursor } as StreamEvent;
          yield event;
          if (ENDINGS.includes(event.type)) return;
        }
      }
    } finally {
      await connected.return(undefined);
    }
  }
  yield* follow(connection, place.url, {
    cursor: place.cursor,
    signal,
    idleTimeoutMs,
    maxReconnects,
  });
}
