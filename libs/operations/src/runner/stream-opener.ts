import { Injectable } from '@nestjs/common';
import { RunnelError, StreamRequest } from '@runnel/contracts';
import {
  Authenticator,
  bearerOf,
  Refusals,
  Streams,
  tenantOfKey,
  Tracer,
  validate,
  ViewerStream,
  type Caller,
} from '@runnel/platform';
import type { Incoming } from './operation-runner';

export interface IncomingStream extends Pick<Incoming, 'header' | 'input'> {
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
      caller = await this.authenticator.authenticate(credentialOf(incoming));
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
}

function credentialOf(incoming: IncomingStream): string | undefined {
  if (incoming.token && tenantOfKey(incoming.token)) {
    throw new RunnelError(
      'unauthenticated',
      'An API key does not belong in a URL. Use a stream URL or a user token.',
    );
  }
  return bearerOf(incoming.header('authorization')) ?? incoming.token;
}
