import type { IncomingHttpHeaders } from 'node:http';
import { StreamRequest, type JsonObject } from '@runnel/contracts';
import { coerce, headerOf } from '@runnel/host';
import type { IncomingStream } from '@runnel/streaming';

/** A request for a stream, over SSE or WebSocket. */
export interface StreamCall {
  headers: IncomingHttpHeaders;
  query: JsonObject;
  /** What the path names. */
  target: { session_id: string } | { run_id: string };
}

export function incomingStream(call: StreamCall): IncomingStream {
  const { token, ...query } = call.query;
  // A browser reconnects to the same URL, so its header is newer than any cursor there.
  const lastEventId = headerOf(call, 'last-event-id');
  return {
    token: typeof token === 'string' ? token : undefined,
    header: (name) => headerOf(call, name),
    input: () => ({
      ...(coerce(StreamRequest, query) as JsonObject),
      session_id: undefined,
      ...(lastEventId && { cursor: lastEventId }),
      ...call.target,
    }),
  };
}
