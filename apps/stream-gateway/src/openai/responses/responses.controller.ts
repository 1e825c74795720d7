import { Controller, Delete, Get, Post, Req, Res, UseFilters } from '@nestjs/common';
import { JsonObject, RunnelError } from '@runnel/contracts';
import { coerce, sendJson } from '@runnel/host';
import type { StreamOutcome } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { Bridges } from '../../bridge/bridges';
import { awaitRun, cancelsOnDisconnect, failureOf, serveRun } from '../../bridge/follow-run';
import { inputItemsOf, pageOfItems } from '../conversations/conversation-items';
import { OpenAiErrors, sendFailure } from '../openai-errors';
import { parseParameters } from '../parameters';
import { compact } from './compact';
import { LABELS, requireResponse } from './find-response';
import { ResponseEvents, throwsOnFailure } from './response-events';
import { responseOf } from './response-object';
import { ResponseRequest } from './response-request';
import { startResponse } from './start-response';

type OnResponse = FastifyRequest<{ Params: { id: string } }>;

const Retrieval = z.object({
  stream: z.boolean().optional(),
  starting_after: z.int().min(0).optional(),
});

@Controller('v1/responses')
@UseFilters(OpenAiErrors)
export class ResponsesController {
  constructor(private readonly bridges: Bridges) {}

  @Post()
  async create(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const body = await bridge.parse(request.body);
    const asked = parseParameters(ResponseRequest, body);
    const cancels =
      cancelsOnDisconnect(bridge, bridge.config.cancel_on_disconnect ?? false) && !asked.background;
    const throws = throwsOnFailure(bridge);
    const { id: runId, session_id } = await startResponse(bridge, { request: asked, body });
    const onEnd = (outcome: StreamOutcome): void => {
      if (asked.store === false) bridge.abandonSession(session_id);
      else if (cancels && outcome === 'disconnected') bridge.abandonRun(runId);
    };
    if (asked.stream)
      return serveRun(
        bridge,
        reply,
        { runId, onEnd },
        (run) => new ResponseEvents(bridge, run, { throws }),
      );
    const run = asked.background
      ? (await bridge.run(runId)).run
      : await awaitRun(bridge, reply, { runId, onEnd });
    const failure = asked.background ? undefined : failureOf(run, bridge.caller);
    if (failure) sendFailure(reply, failure);
    else sendJson(reply.code(200).header('runnel-run', runId), responseOf(bridge, run));
  }

  @Get(':id')
  async retrieve(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { stream, starting_after } = parseParameters(
      Retrieval,
      coerce(Retrieval, request.query) as JsonObject,
    );
    const { run } = await requireResponse(bridge, request.params.id);
    const delivery = { after: starting_after, throws: throwsOnFailure(bridge) };
    if (stream)
      await serveRun(
        bridge,
        reply,
        { runId: run.record.id },
        (live) => new ResponseEvents(bridge, live, delivery),
      );
    else sendJson(reply, responseOf(bridge, run));
  }

  @Post(':id/cancel')
  async cancel(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { id } = (await requireResponse(bridge, request.params.id)).run.record;
    await bridge.call('CancelRun', { run_id: id });
    sendJson(reply.code(200), responseOf(bridge, (await bridge.run(id)).run));
  }

  /** Later responses of a chain depend on the earlier, so the session is erased with the last one. */
  @Delete(':id')
  async remove(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { id: run_id, labels } = (await requireResponse(bridge, request.params.id)).run.record;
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
  async inputItems(@Req() request: OnResponse, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { session, run } = await requireResponse(bridge, request.params.id);
    sendJson(reply, pageOfItems(inputItemsOf(bridge, session, run), request.query));
  }

  @Post('compact')
  async compact(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const result = await compact(bridge, await bridge.parse(request.body));
    if ('failure' in result) sendFailure(reply, result.failure);
    else sendJson(reply.code(200), result.compaction);
  }

  @Post('input_tokens')
  countTokens(): never {
    throw new RunnelError(
      'not_supported',
      'An input cannot be counted beforehand, since each provider counts in its own way.',
    );
  }
}
