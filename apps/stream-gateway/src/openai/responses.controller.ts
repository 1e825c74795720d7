import { Controller, Delete, Get, Post, Req, Res, UseFilters } from '@nestjs/common';
import { RunnelError, type Failure, type JsonObject } from '@runnel/contracts';
import { coerce, headerOf, sendJson } from '@runnel/host';
import type { StreamOutcome, ViewerStream } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { Bridges, type Bridge } from '../bridge';
import { serveEvents } from '../sse-response';
import { OpenAiErrors, sendError } from './openai-errors';
import { ResponseEvents } from './response-events';
import { LABELS, responseOf } from './response-object';
import { parseParameters, ResponseRequest } from './response-request';
import { findResponse, startResponse } from './start-response';

type OnResponse = FastifyRequest<{ Params: { id: string } }>;

const Retrieval = z.strictObject({
  stream: z.boolean().optional(),
  starting_after: z.int().min(0).optional(),
});
const FAILURE_STATUS: Record<string, number> = {
  provider_rejected_request: 400,
  context_window_exceeded: 400,
  policy: 400,
  insufficient_credits: 402,
  provider_rate_limited: 502,
  timeout: 504,
};

@Controller('v1/responses')
@UseFilters(OpenAiErrors)
export class ResponsesController {
  constructor(private readonly bridges: Bridges) {}

  @Post()
  async create(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const asked = parseParameters(ResponseRequest, await bridge.body());
    const { id } = await startResponse(bridge, asked, headerOf(request, 'idempotency-key'));
    if (asked.stream) return serveResponse(bridge, reply, id);
    if (!asked.background) await untilEnd((await bridge.watch(id)).stream, reply);
    const response = responseOf((await bridge.run(id)).run, bridge.caller);
    const error = asked.background ? null : (response.error as Failure | null);
    if (error) sendError(reply, FAILURE_STATUS[error.code] ?? 502, error);
    else sendJson(reply.code(200), response);
  }

  @Get(':id')
  async retrieve(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { stream, starting_after } = parseParameters(
      Retrieval,
      coerce(Retrieval, request.query) as JsonObject,
    );
    const { run } = await findResponse(bridge, request.params.id);
    if (stream) await serveResponse(bridge, reply, run.record.id, starting_after);
    else sendJson(reply, responseOf(run, bridge.caller));
  }

  @Post(':id/cancel')
  async cancel(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { id } = (await findResponse(bridge, request.params.id)).run.record;
    await bridge.call('CancelRun', { run_id: id });
    void reply.code(200).send(responseOf((await bridge.run(id)).run, bridge.caller));
  }

  /** Later responses of a chain depend on the earlier, so the session is erased with the last one. */
  @Delete(':id')
  async remove(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { id: run_id, labels } = (await findResponse(bridge, request.params.id)).run.record;
    await bridge.call('CancelRun', { run_id });
    await bridge.call('UpdateRun', { run_id, labels: { [LABELS.deleted]: 'true' } });
    const { session } = await bridge.run(run_id);
    const isLast = [...session.runs.values()].every(
      ({ record, parent }) => parent ?? LABELS.deleted in record.labels,
    );
    if (isLast && !(LABELS.conversation in labels))
      await bridge.call('EraseSession', { session_id: session.id });
    void reply.send({ id: request.params.id, object: 'response', deleted: true });
  }

  @Get(':id/input_items')
  inputItems(): never {
    throw new RunnelError(
      'not_supported',
      "input_items are not listed. Read the session's messages.",
    );
  }

  @Post(['compact', 'input_tokens'])
  prepare(): never {
    throw new RunnelError('not_supported', 'An input cannot be compacted or counted beforehand.');
  }
}

async function serveResponse(
  bridge: Bridge,
  reply: FastifyReply,
  runId: string,
  after?: number,
): Promise<void> {
  const { stream, run } = await bridge.watch(runId);
  serveEvents(reply, stream, new ResponseEvents(run, bridge.caller, after));
}

async function untilEnd(stream: ViewerStream, { raw }: FastifyReply): Promise<void> {
  const outcome = await new Promise<StreamOutcome>((end) => {
    const leave = (): void => {
      stream.close('disconnected');
    };
    if (raw.destroyed) leave();
    raw.once('close', leave);
    stream.start({ translates: true, send: () => true, heartbeat: () => undefined, end });
  });
  if (outcome === 'revoked')
    throw new RunnelError(
      'unauthenticated',
      'The key or token has expired or been revoked, and the run goes on.',
    );
  if (outcome !== 'completed')
    throw new RunnelError(
      'unavailable',
      'This replica stopped waiting, and the run goes on. Retry with the same Idempotency-Key.',
    );
}
