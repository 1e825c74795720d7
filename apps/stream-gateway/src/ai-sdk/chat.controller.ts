import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { sendJson, validate } from '@runnel/host';
import { isAtRest } from '@runnel/sessions/domain';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridges, type Bridge } from '../bridge';
import { serveEvents } from '../sse-response';
import { ChatRequest } from './chat-request';
import { chatOf, continueTurn, startTurn, type Turn } from './chat-turns';
import { UiChunks } from './ui-chunks';
import { uiMessages } from './ui-messages';

type OnChat = FastifyRequest<{ Params: { id: string } }>;

/** The AI SDK's chat transport. A chat is a session, under the same id. */
@Controller('v1/ai-sdk/chat')
export class ChatController {
  constructor(private readonly bridges: Bridges) {}

  @Post()
  async send(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const chat = validate(ChatRequest, await bridge.body());
    const last = chat.messages.at(-1);
    await serveTurn(
      bridge,
      reply,
      await (last?.role === 'assistant'
        ? continueTurn(bridge, chat.id, last.parts)
        : startTurn(bridge, chat)),
    );
  }

  @Get(':id')
  async history(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const session = await chatOf(bridge, request.params.id);
    sendJson(reply, { messages: session ? uiMessages(session, bridge.withUrls(session)) : [] });
  }

  @Get(':id/stream')
  async resume(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { slots = [], queue = [] } = (await chatOf(bridge, request.params.id)) ?? {};
    const run = [...slots, ...queue].findLast((one) => !isAtRest(one));
    if (run) await serveTurn(bridge, reply, { runId: run.record.id });
    else void reply.code(204).send();
  }

  @Post(':id/cancel')
  async stop(@Req() request: OnChat, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { cancelled } = await bridge.call('AbortSession', { session_id: request.params.id });
    void reply.code(200).send({ cancelled: cancelled.map(({ id }) => id) });
  }
}

async function serveTurn(
  bridge: Bridge,
  reply: FastifyReply,
  { runId, after }: Turn,
): Promise<void> {
  const { stream, run } = await bridge.watch(runId, after);
  serveEvents(
    reply.header('x-vercel-ai-ui-message-stream', 'v1'),
    stream,
    new UiChunks(run, stream.feed.events, bridge.caller, after),
  );
}
