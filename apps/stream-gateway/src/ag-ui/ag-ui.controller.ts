import { EventType } from '@ag-ui/core';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { validate } from '@runnel/host';
import { dataFrames, type StreamOutcome } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridges } from '../bridge/bridges';
import { turnsOf } from '../bridge/chat-history';
import { cancelsOnDisconnect, serveRun } from '../bridge/follow-run';
import { Page } from '../bridge/page';
import { AgUiEvents } from './ag-ui-events';
import { agUiMessages, heldIn } from './ag-ui-messages';
import { AgUiRequest } from './ag-ui-request';
import { takeMessages } from './ag-ui-turns';

/** AG-UI. A thread is a session, under the same id. */
@Controller('v1/ag-ui')
export class AgUiController {
  constructor(private readonly bridges: Bridges) {}

  @Post(':agent')
  async run(
    @Req() request: FastifyRequest<{ Params: { agent: string } }>,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const bridge = await this.bridges.of('AgUi', request, reply);
    const cancels = cancelsOnDisconnect(bridge, false);
    const asked = validate(AgUiRequest, await bridge.parse(request.body));
    const ids = { threadId: asked.threadId, runId: asked.runId };
    const held = heldIn(asked);
    const taken = await takeMessages(bridge, request.params.agent, asked);

    // A client that brings nothing new is given the thread, and its latest run from the start.
    const session = taken ? undefined : await bridge.findSession(asked.threadId);
    const runId = taken?.runId ?? (session && turnsOf(session).at(-1)?.record.id);
    if (!runId) {
      const events = [EventType.RUN_STARTED, EventType.RUN_FINISHED].map((type) => ({
        type,
        ...ids,
      }));
      void reply.code(200).type('text/event-stream').send(dataFrames(events));
      return;
    }
    const onEnd = (outcome: StreamOutcome): void => {
      if (cancels && taken && outcome === 'disconnected') bridge.abandonRun(runId);
    };
    await serveRun(
      bridge,
      reply,
      { runId, after: taken?.after, onEnd },
      (run, feed) =>
        new AgUiEvents(run, feed.events, {
          ids,
          held,
          page: new Page(bridge.caller),
          after: taken?.after,
          catchesUp: !taken,
          messagesAt: (upTo) =>
            agUiMessages(feed.session, held, bridge.withUrls(feed.session), { run, upTo }),
        }),
    );
  }
}
