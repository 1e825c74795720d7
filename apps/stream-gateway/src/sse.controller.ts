import { Controller, Get, Req, Res } from '@nestjs/common';
import type { JsonObject } from '@runnel/contracts';
import { StreamOpener } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { serveEvents } from './sse-response';
import { incomingStream, type StreamCall } from './stream-call';

type StreamHttpRequest = FastifyRequest<{ Params: StreamCall['target']; Querystring: JsonObject }>;

@Controller('v1')
export class SseController {
  constructor(private readonly opener: StreamOpener) {}

  @Get(['runs/:run_id/stream', 'sessions/:session_id/stream'])
  async stream(
    @Req() { headers, query, params }: StreamHttpRequest,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { stream } = await this.opener.open(incomingStream({ headers, query, target: params }));
    if (stream.finished) {
      stream.close('completed');
      // The one answer that stops an EventSource from reconnecting.
      void reply.code(204).send();
      return;
    }
    serveEvents(reply, stream, {
      opening: 'retry: 1000\n\n',
      frame: (event, json, cursor) => `id: ${cursor}\nevent: ${event.type}\ndata: ${json}\n\n`,
      closing: (cursor, last) => (cursor === last ? '' : `id: ${cursor}\n\n`),
    });
  }
}
