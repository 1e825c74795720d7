import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { coerce, sendJson, validate } from '@runnel/host';
import { runNotFound, type Run, type Session } from '@runnel/sessions/domain';
import type { StreamOutcome } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { Bridge } from '../bridge/bridge';
import { Bridges } from '../bridge/bridges';
import { turnsOf } from '../bridge/chat-history';
import { cancelsOnDisconnect, serveRun, type Following } from '../bridge/follow-run';
import { Page } from '../bridge/page';
import { OwedAnswers } from './owed-answers';
import { takeMessages } from './take-messages';
import { cursorIn, UiChunks } from './ui-chunks';
import { uiMessages } from './ui-messages';
import { UiPage } from './ui-page';

type OnChat = FastifyRequest<{ Params: { id: string } }>;

/** What the transport of `runnel-client` adds, so that it can resume in mid-answer. */
const Resuming = z.object({
  resumable: z.boolean().optional(),
  run_id: z.string().optional(),
  position: z.string().max(16_384).optional(),
});

/** The AI SDK's chat transport. A chat is a session, under the same id. */
@Controller(['v1/ai-sdk/chat', 'v1/ai-sdk/v5/chat', 'v1/ai-sdk/v6/chat', 'v1/ai-sdk/v7/chat'])
export class ChatController {
  constructor(
    private readonly bridges: Bridges,
    private readonly owed: OwedAnswers,
  ) {}

  @Post()
  async send(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('AiSdk', request, reply);
    const cancels = cancelsOnDisconnect(bridge, false);
    await this.serve(
      bridge,
      request,
      reply,
      await takeMessages(bridge, await bridge.parse(request.body)),
      cancels,
    );
  }

  @Get(':id')
  async history(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('AiSdk', request, reply);
    const session = await bridge.findSession(request.params.id);
    const page = pageOf(bridge, request);
    const { resumable } = resumingOf(request);
    // `onToolCall` fires only for a call that is streamed, so one that came while the page was away is replayed.
    const awaitsPage = ({ open: calls, replaced }: Run): boolean =>
      !replaced && calls.some((call) => !call.result && page.mayAnswer(call));
    const open =
      session &&
      (openRunOf(session, page) ??
        (resumable ? [...session.slots].findLast(awaitsPage) : undefined));
    if (open && !resumable) this.owed.note(bridge.caller, open.record.id, 1);
    sendJson(reply, {
      messages: session ? uiMessages(session, page, bridge.withUrls(session), open) : [],
      ...(resumable && {
        answering: open?.record.id ?? null,
        sequence: session?.record?.sequence ?? 0,
      }),
    });
  }

  @Get(':id/stream')
  async resume(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('AiSdk', request, reply);
    const { caller } = bridge;
    const { run_id, position, resumable } = resumingOf(request);
    const session = await bridge.findSession(request.params.id);
    const named = run_id === undefined ? undefined : session?.runs.get(run_id);
    if (position !== undefined) {
      if (!named) throw runNotFound(run_id ?? '');
      return this.serve(bridge, request, reply, {
        runId: named.record.id,
        cursor: cursorIn(position),
      });
    }
    const open = session && openRunOf(session, pageOf(bridge, request));
    const last = session && !resumable ? turnsOf(session).at(-1) : undefined;
    const run =
      (named?.replaced ? undefined : named) ??
      open ??
      (last && this.owed.has(caller, last.record.id) ? last : undefined);
    if (open && !resumable) this.owed.note(caller, open.record.id, -1);
    if (run) await this.serve(bridge, request, reply, { runId: run.record.id });
    else void reply.code(204).send();
  }

  @Post(':id/cancel')
  async stop(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('AiSdk', request, reply);
    const { cancelled } = await bridge.call(
      'AbortSession',
      { session_id: request.params.id },
      { vouched: { sparesScheduled: true } },
    );
    void reply.code(200).send({ cancelled: cancelled.map(({ id }) => id) });
  }

  private serve(
    bridge: Bridge,
    request: FastifyRequest,
    reply: FastifyReply,
    following: Following,
    cancels = false,
  ): Promise<void> {
    const { resumable = false, position } = resumingOf(request);
    let chunks: UiChunks | undefined;
    const onEnd = (outcome: StreamOutcome): void => {
      if (outcome === 'disconnected' && cancels) bridge.abandonRun(following.runId);
      else if (!resumable && (chunks?.isCut || !['completed', 'disconnected'].includes(outcome)))
        this.owed.note(bridge.caller, following.runId, 1);
    };
    return serveRun(
      bridge,
      reply.header('x-vercel-ai-ui-message-stream', 'v1'),
      { ...following, onEnd },
      (run, { events }) => {
        const from = following.cursor === undefined ? { after: following.after } : { position };
        return (chunks = new UiChunks(run, events, pageOf(bridge, request), {
          resumable,
          ...from,
        }));
      },
    );
  }
}

const resumingOf = ({ query }: FastifyRequest): z.infer<typeof Resuming> =>
  validate(Resuming, coerce(Resuming, query));

/** The SDK does not say which version it is, so the path does. */
function pageOf({ caller }: Bridge, { routeOptions }: FastifyRequest): UiPage {
  return new UiPage(caller, Number(/ai-sdk\/v(\d)/.exec(routeOptions.url ?? '')?.[1] ?? 7));
}

function openRunOf({ slots, queue }: Session, page: Page): Run | undefined {
  return [...slots, ...queue].findLast((run) => !run.replaced && !page.hasTurn(run));
}
