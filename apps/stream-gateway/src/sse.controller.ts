import { Controller, Get, Req, Res } from '@nestjs/common';
import type { JsonObject } from '@runnel/contracts';
import { serveStream, StreamOpener } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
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
    serveStream(reply, stream);
  }
}
