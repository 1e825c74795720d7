import { Injectable } from '@nestjs/common';
import {
  Authenticator,
  bearerOf,
  Refusals,
  tenantOfKey,
  type Caller,
  type HeaderReader,
} from '@runnel/access';
import { RunnelError, StreamRequest, type JsonObject } from '@runnel/contracts';
import { Tracer, validate } from '@runnel/host';
import { Streams } from './streams';
import type { ViewerStream } from './viewer-stream';

export interface IncomingStream {
  header: HeaderReader;
  /** Asked for only once the caller is known. */
  input(caller: Caller): JsonObject | Promise<JsonObject>;
  /** For a translation of another protocol's request, which has been authenticated already. */
  caller?: Caller;
  /** From the URL, for a browser, which can send no header. */
  token?: string;
}

/** The one path of every stream, over SSE, WebSocket or gRPC: who is it, is it valid, then the feed. */
@Injectable()
export class StreamOpener {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly streams: Streams,
    private readonly refusals: Refusals,
    private readonly tracer: Tracer,
  ) {}

  async open(incoming: IncomingStream): Promise<{ caller: Caller; stream: ViewerStream }> {
    let caller: Caller | undefined;
    try {
      caller = incoming.caller ?? (await this.authenticate(incoming));
      const request = validate(StreamRequest, await incoming.input(caller), (field) =>
        field === 'cursor' ? 'invalid_cursor' : 'invalid_filter',
      );
      const traceparent = incoming.header('traceparent');
      return { caller, stream: await this.streams.open(caller, request, this.tracer, traceparent) };
    } catch (error) {
      await this.refusals.record('StreamEvents', error, caller);
      throw error;
    }
  }

  private authenticate({ header, token }: IncomingStream): Promise<Caller> {
    if (token && tenantOfKey(token))
      throw new RunnelError(
        'unauthenticated',
        'An API key does not belong in a URL. Use a stream URL or a user token.',
      );
    return this.authenticator.authenticate(header, bearerOf(header('authorization')) ?? token);
  }
}
