import { Controller, Delete, Get, Post, Req, Res, UseFilters } from '@nestjs/common';
import { RunnelError, type SessionRecord } from '@runnel/contracts';
import { sendJson } from '@runnel/host';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { Bridge } from '../../bridge/bridge';
import { Bridges } from '../../bridge/bridges';
import { secondsOf } from '../answer-fields';
import { defaultAgentOf } from '../model-names';
import { OpenAiErrors } from '../openai-errors';
import { Metadata, parseParameters } from '../parameters';
import { Item } from '../responses/input-items';
import { resolveItems } from '../responses/resolve-items';
import { addItems } from './add-items';
import {
  conversationItems,
  inputItemsOf,
  listOf,
  pageOfItems,
  type Listed,
} from './conversation-items';

type OnConversation = FastifyRequest<{ Params: { id: string } }>;

type OnItem = FastifyRequest<{ Params: { id: string; item: string } }>;

const Update = z.object({ metadata: Metadata.optional() });
const Addition = z.object({ items: z.array(Item).max(10_000) });
const Creation = Update.extend(Addition.partial().shape);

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
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { metadata, items: given = [] } = parseParameters(
      Creation,
      await bridge.parse(request.body),
    );
    const { items } = await resolveItems(bridge, given);
    const created = await bridge.call('CreateSession', {
      agent_id: defaultAgentOf(bridge.caller),
      metadata,
    });
    if (items.length > 0)
      await addItems(bridge, await bridge.session(created.id), items).catch((error: unknown) => {
        if (bridge.connection.header('idempotency-key') === undefined)
          bridge.abandonSession(created.id);
        throw error;
      });
    send(reply, created);
  }

  @Get(':id')
  async retrieve(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    send(reply, await bridge.call('GetSession', { session_id: request.params.id }));
  }

  @Post(':id')
  async update(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { metadata } = parseParameters(Update, await bridge.parse(request.body));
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
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { id } = await bridge.call('EraseSession', { session_id: request.params.id });
    void reply.send({ id, object: 'conversation.deleted', deleted: true });
  }

  @Get(':id/items')
  async items(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    sendJson(
      reply,
      pageOfItems(
        conversationItems(bridge, await bridge.session(request.params.id)),
        request.query,
      ),
    );
  }

  @Post(':id/items')
  async add(@Req() request: OnConversation, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { items } = await resolveItems(
      bridge,
      parseParameters(Addition, await bridge.parse(request.body)).items,
    );
    const { id } = await addItems(bridge, await bridge.session(request.params.id), items);
    const { session, run } = await bridge.run(id);
    sendJson(
      reply.code(200),
      listOf(inputItemsOf(bridge, session, run).map((listed) => listed.item())),
    );
  }

  @Get(':id/items/:item')
  async retrieveItem(@Req() request: OnItem, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    sendJson(reply, (await requireItem(bridge, request)).item());
  }

  @Delete(':id/items/:item')
  async removeItem(@Req() request: OnItem, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const { place } = await requireItem(bridge, request);
    if (!place)
      throw new RunnelError(
        'not_supported',
        'This item cannot be deleted. A system message stays in force for the rest of its conversation.',
      );
    send(reply, await bridge.call('RemoveMessage', { session_id: request.params.id, ...place }));
  }
}

async function requireItem(bridge: Bridge, { params }: OnItem): Promise<Listed> {
  const found = conversationItems(bridge, await bridge.session(params.id)).find(
    ({ id }) => id === params.item,
  );
  if (found) return found;
  throw new RunnelError(
    'not_found',
    `The conversation has no item ${JSON.stringify(params.item.slice(0, 256))}.`,
  );
}
