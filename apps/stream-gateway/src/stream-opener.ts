import type { IncomingHttpHeaders } from 'node:http';
import { Injectable } from '@nestjs/common';
import { RunnelError, StreamRequest, type JsonObject } from '@runnel/contracts';
import {
  Authenticator,
  bearerOf,
  coerce,
  headerOf,
  Refusals,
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
    private readonly refusals: Refusals,
    private readonly tracer: Tracer,
  ) {}

  async open(call: StreamCall): Promise<{ caller: Caller; stream: ViewerStream }> {
    let caller: Caller | undefined;
    try {
      caller = await this.authenticate(call);
      return {
        caller,
        stream: await this.streams.open(
          caller,
          requestOf(call),
          this.tracer,
          headerOf(call, 'traceparent'),
        ),
      };
    } catch (error) {
      await this.refusals.record('StreamEvents', error, caller);
      throw error;
    }
  }

  /** For the other clients' protocols, which take a credential only in its header. */
  async identify({ authorization }: IncomingHttpHeaders): Promise<Caller> {
    try {
      return await this.authenticator.authenticate(bearerOf(authorization));
    } catch (error) {
      await this.refusals.record('StreamEvents', error, undefined);
      throw error;
    }
  }

  private authenticate(call: StreamCall): Promise<Caller> {
    const { token } = call.query;
    const inUrl = typeof token === 'string' ? token : undefined;
    if (inUrl && tenantOfKey(inUrl)) {
      throw new RunnelError(
        'unauthenticated',
        'An API key does not belong in a URL. Use a stream URL or a user token.',
      );
    }
    return this.authenticator.authenticate(bearerOf(call.headers.authorization) ?? inUrl);
  }
}

function requestOf(call: StreamCall): StreamRequest {
  const { token: _token, ...query } = call.query;
  // A browser reconnects to the same URL, so its header is newer than any cursor there.
  const lastEventId = headerOf(call, 'last-event-id');
  const given = {
    ...(coerce(StreamRequest, query) as JsonObject),
    session_id: undefined,
    ...(lastEventId && { cursor: lastEventId }),
    ...call.target,
  };
  return validate(StreamRequest, given, (field) =>
    field === 'cursor' ? 'invalid_cursor' : 'invalid_filter',
  );
}
