import type { IncomingHttpHeaders } from 'node:http';
import { Injectable } from '@nestjs/common';
import { RunnelError, StreamRequest, type JsonObject } from '@runnel/contracts';
import {
  Authenticator,
  bearerOf,
  coerce,
  headerOf,
  Streams,
  tenantOfKey,
  Tracer,
  validate,
  type Caller,
  type ViewerStream,
} from '@runnel/platform';

export interface StreamCall {
  headers: IncomingHttpHeaders;
  query: JsonObject;
  /** What the path names. */
  target: { session_id: string } | { run_id: string };
}

/** Turns a request for a stream, over SSE or WebSocket, into an open one. */
@Injectable()
export class StreamOpener {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly streams: Streams,
    private readonly tracer: Tracer,
  ) {}

  async open(call: StreamCall): Promise<{ caller: Caller; stream: ViewerStream }> {
    const { token, ...query } = call.query;
    const inUrl = typeof token === 'string' ? token : undefined;
    if (inUrl && tenantOfKey(inUrl)) {
      throw new RunnelError(
        'unauthenticated',
        'An API key does not belong in a URL. Use a stream URL or a user token.',
      );
    }
    const caller = await this.authenticator.authenticate(
      bearerOf(call.headers.authorization) ?? inUrl,
    );
    // A browser reconnects to the same URL, so its header is newer than any cursor there.
    const lastEventId = headerOf(call, 'last-event-id');
    const given = {
      ...(coerce(StreamRequest, query) as JsonObject),
      session_id: undefined,
      ...(lastEventId && { cursor: lastEventId }),
      ...call.target,
    };
    const request = validate(StreamRequest, given, (field) =>
      field === 'cursor' ? 'invalid_cursor' : 'invalid_filter',
    );
    return {
      caller,
      stream: await this.streams.open(caller, request, this.tracer, headerOf(call, 'traceparent')),
    };
  }
}
