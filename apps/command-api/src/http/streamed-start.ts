import { Injectable } from '@nestjs/common';
import { RunnelError, type RunView } from '@runnel/contracts';
import { requireCursorForm, serveStream, StreamOpener } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';

/** A caller who takes JSON as gladly gets JSON, as it always has. */
export function prefersStream(accept = ''): boolean {
  const ranges = accept
    .toLowerCase()
    .replaceAll(' ', '')
    .split(',')
    .map((range) => range.split(';'));
  const qualityOf = (type: string): number => {
    const range = ranges.find(([name]) => name === type);
    return range ? Number(range.find((part) => part.startsWith('q='))?.slice(2) ?? 1) : 0;
  };
  return qualityOf('text/event-stream') > qualityOf('application/json');
}

/** An SSE client repeats its request when a stream ends or is cut, and each repeat would be another run. */
export function requireSafeResume({ headers }: FastifyRequest): void {
  const cursor = headers['last-event-id'];
  if (!cursor) return;
  requireCursorForm(String(cursor));
  if (!headers['idempotency-key'])
    throw new RunnelError(
      'invalid_request',
      "Last-Event-ID without an Idempotency-Key would start another run. Resume at the first answer's Location, or send one key with every try.",
    );
}

/** Answers the request that has started a run with that run's stream. */
@Injectable()
export class StreamedStart {
  constructor(private readonly opener: StreamOpener) {}

  /** Says false if no stream can be opened. The run stands all the same, so the caller must be told of it and not refused. */
  async serve(
    { headers }: FastifyRequest,
    reply: FastifyReply,
    { id, stream_url }: RunView,
  ): Promise<boolean> {
    void reply.header('location', stream_url);
    const cursor = headers['last-event-id'];
    // With the URL's own token, the stream is the same before and after a reconnect.
    const opened = await this.opener
      .open({
        token: stream_url.slice(stream_url.lastIndexOf('=') + 1),
        header: () => undefined,
        input: () => ({ run_id: id, ...(cursor && { cursor }) }),
      })
      .catch(() => undefined);
    if (opened) serveStream(reply, opened.stream);
    return opened !== undefined;
  }
}
