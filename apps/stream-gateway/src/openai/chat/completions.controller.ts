import { Controller, Post, Req, Res, UseFilters } from '@nestjs/common';
import { hasCode } from '@runnel/contracts';
import { sendJson } from '@runnel/host';
import type { StreamOutcome } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridges } from '../../bridge/bridges';
import { awaitRun, cancelsOnDisconnect, serveRun } from '../../bridge/follow-run';
import { OpenAiErrors, ParameterError, sendFailure } from '../openai-errors';
import { parseParameters } from '../parameters';
import { CompletionChunks } from './completion-chunks';
import { completionFailure, completionOf } from './completion-object';
import { CompletionRequest } from './completion-request';
import { startCompletion } from './start-completion';

/** A call is a one-shot run, or a turn of the session that its header names. */
@Controller('v1/chat/completions')
@UseFilters(OpenAiErrors)
export class CompletionsController {
  constructor(private readonly bridges: Bridges) {}

  @Post()
  async create(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { caller } = bridge;
    const cancels = cancelsOnDisconnect(bridge, bridge.config.cancel_on_disconnect ?? true);
    const body = await bridge.parse(request.body);
    const asked = parseParameters(CompletionRequest, body);
    const { started, isThrowaway } = await startCompletion(bridge, asked, body).catch(inOwnWords);
    let chunks: CompletionChunks | undefined;
    // A client that is told to retry under its key gets this run's answer, so the run must go on.
    const canRetry = !asked.stream && bridge.connection.header('idempotency-key') !== undefined;
    const onEnd = (outcome: StreamOutcome): void => {
      const isLeft =
        chunks?.isOver === true ||
        (outcome !== 'completed' && !(outcome === 'shutdown' && canRetry));
      if (isThrowaway) bridge.abandonSession(started.session_id);
      else if (cancels && isLeft) bridge.abandonRun(started.id);
    };
    const following = { runId: started.id, onEnd };
    if (asked.stream)
      return serveRun(
        bridge,
        reply,
        following,
        (run) =>
          (chunks = new CompletionChunks(
            run,
            caller,
            asked.stream_options?.include_usage ?? false,
          )),
      );
    const run = await awaitRun(bridge, reply, following);
    const failure = completionFailure(run, caller);
    if (failure) sendFailure(reply, failure);
    else sendJson(reply.code(200), completionOf(run, caller));
  }
}

/** The run's own check knows the messages as its input. */
function inOwnWords(error: unknown): never {
  if (!hasCode(error, 'invalid_request') || !/^input\b/.test(error.message)) throw error;
  throw new ParameterError(
    'messages',
    error.message.replace(/^input(\S*)/, (_, path) => (path ? 'A part of messages' : 'messages')),
  );
}
