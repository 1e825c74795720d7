import { Controller, Delete, Get, Post, Req, Res, UseFilters } from '@nestjs/common';
import { RunnelError, type JsonObject, type SessionRecord } from '@runnel/contracts';
import { coerce, sendJson } from '@runnel/host';
import { pageOfList } from '@runnel/projections';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { Bridges } from '../bridge';
import { conversationItems } from './conversation-items';
import { OpenAiErrors, ParameterError } from './openai-errors';
import { secondsOf } from './response-object';
import { Item, Metadata, parseParameters } from './response-request';
import { agentFor } from './start-response';

type OnConversation = FastifyRequest<{ Params: { id: string } }>;

const Update = z.strictObject({ metadata: Metadata.optional() });
const Creation = Update.extend({ items: z.array(Item).max(20).optional() });
const Listing = z.strictObject({
  limit: z.int().min(1).max(100).default(20),
  order: z.enum(['asc', 'desc']).default('desc'),
  after: z.string().optional(),
});

function send(reply: FastifyReply, { id, created_at, metadata }: SessionRecord): void {
  void reply
    .code(200)
    .send({ id, object: 'conversation', created_at: secondsOf(created_at), metadata });
}

/** A conversation is a session, under the same id. */
@Controller('v1/conversations')
@UseFilters(OpenAiErrors)
export class ConversationsController {
  constructor(private readonly bridges: Bridges) {}

  @Post()
  async create(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { metadata, items } = parseParameters(Creation, await bridge.body());
    send(
      reply,
      await bridge.call('CreateSession', {
        agent_id: agentFor(bridge.caller),
        metadata,
        context: items && { openai_items: items },
      }),
    );
  }

  @Get(':id')
  async retrieve(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    send(reply, await bridge.call('GetSession', { session_id: request.params.id }));
  }

  @Post(':id')
  async update(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { metadata } = parseParameters(Update, await bridge.body());
    const { id: session_id, metadata: old } = await bridge.call('GetSession', {
      session_id: request.params.id,
    });
    const cleared = Object.fromEntries(Object.keys(old).map((key) => [key, null]));
    send(
      reply,
      await bridge.call('UpdateSession', { session_id, metadata: { ...cleared, ...metadata } }),
    );
  }

  @Delete(':id')
  async remove(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { id } = await bridge.call('EraseSession', { session_id: request.params.id });
    void reply.send({ id, object: 'conversation.deleted', deleted: true });
  }

  @Get(':id/items')
  async items(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of(request, reply);
    const { limit, order, after } = parseParameters(
      Listing,
      coerce(Listing, request.query) as JsonObject,
    );
    const session = await bridge.session(request.params.id);
    const items = conversationItems(session, bridge.caller, bridge.withUrls(session));
    if (order === 'desc') items.reverse();
    const start = items.findIndex(({ id }) => id === after) + 1;
    if (after !== undefined && start === 0)
      throw new ParameterError('after', 'after names no item of this conversation.');
    const { data } = pageOfList(items, { limit }, undefined, start);
    sendJson(reply, {
      object: 'list',
      data,
      first_id: data[0]?.id ?? null,
      last_id: data.at(-1)?.id ?? null,
      has_more: items.length > start + data.length,
    });
  }

  @Post(':id/items')
  addItems(): never {
    throw new RunnelError(
      'not_supported',
      "items cannot be added on their own. Send them as a response's input.",
    );
  }

  @Get(':id/items/:item')
  retrieveItem(): never {
    throw new RunnelError('not_supported', 'An item cannot be read on its own. List the items.');
  }

  @Delete(':id/items/:item')
  removeItem(): never {
    throw new RunnelError('not_supported', 'An item cannot be deleted. Delete the conversation.');
  }
}
