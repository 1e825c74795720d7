import { Injectable } from '@nestjs/common';
import {
  asAccessDenied,
  ChosenIds,
  randomUnique,
  withOwnUser,
  type Call,
  type Context,
  type Reply,
} from '@runnel/access';
import {
  Name,
  RunnelError,
  type Memory,
  type MemoryFilter,
  type NewMemoryEvent,
  type Ref,
} from '@runnel/contracts';
import { MAX_INLINE_BYTES } from '@runnel/event-log';
import { requireFeature } from '@runnel/host';
import {
  createMemory,
  expireMemory,
  forgetMemory,
  isExpired,
  memoryNotFound,
  requireMemory,
  updateMemory,
  type ForgetReason,
  type MemoryState,
} from './domain/memory';
import { LostSources } from './lost-sources';
import { Memories } from './memories';
import { MemoryQueries } from './tables/memory-queries';
import { MemorySearch } from './tables/memory-search';

type OnMemory = Context & { input: { memory_id: string } };

/** A memory stands whole in its event, so that purging that event leaves nothing of it. */
const MAX_MEMORY_BYTES = MAX_INLINE_BYTES - 6144;

@Injectable()
export class MemoryHandlers {
  constructor(
    private readonly memories: Memories,
    private readonly queries: MemoryQueries,
    private readonly search: MemorySearch,
    private readonly ids: ChosenIds,
    private readonly lostSources: LostSources,
  ) {}

  async CreateMemory(call: Call<'CreateMemory'>): Reply<'CreateMemory'> {
    const {
      caller,
      config,
      origin,
      input: { id: chosen, ...fields },
    } = call;
    requireFeature(config, 'memory');
    const scope = withOwnUser(caller, fields.scope ?? {}, 'scope.user_id');
    const derived = `mem_${origin.idempotency?.key.slice(0, 16) ?? randomUnique()}`;
    const ref = await this.ids.refFor(
      this.memories,
      caller.tenant.id,
      origin.idempotency,
      chosen,
      derived,
    );
    const { journal } = await this.memories.execute(
      ref,
      (state) => bounded(createMemory(state, { ...fields, scope }, Date.now())),
      origin,
    );
    return stored(journal.state);
  }

  async ListMemories(call: Call<'ListMemories'>): Reply<'ListMemories'> {
    const filter = ownFilter(call, call.input);
    return filter
      ? (filter.query?.trim() ? this.search : this.queries).list(call.caller.tenant.id, filter)
      : { data: [], next_cursor: null };
  }

  async GetMemory(call: Call<'GetMemory'>): Reply<'GetMemory'> {
    requireFeature(call.config, 'memory');
    const { state } = await this.memories.read(refOf(call));
    return requireMemory(own(call, state), Date.now());
  }

  UpdateMemory(call: Call<'UpdateMemory'>): Reply<'UpdateMemory'> {
    const { memory_id: _id, ...patch } = call.input;
    return this.change(call, patch);
  }

  PinMemory(call: Call<'PinMemory'>): Reply<'PinMemory'> {
    return this.change(call, { pinned: true });
  }

  UnpinMemory(call: Call<'UnpinMemory'>): Reply<'UnpinMemory'> {
    return this.change(call, { pinned: false });
  }

  /** Forgetting works with the feature off too. */
  async ForgetMemory(call: Call<'ForgetMemory'>): Reply<'ForgetMemory'> {
    const ref = refOf(call);
    await this.memories.execute(
      ref,
      (state) => forgetMemory(own(call, state), 'deleted'),
      call.origin,
    );
    return { id: ref.id, forgotten: true };
  }

  async ExpireMemories(call: Call<'ExpireMemories'>): Reply<'ExpireMemories'> {
    const {
      caller,
      origin,
      input: { scope, ...rest },
    } = call;
    const given = { ...rest, ...scope };
    const tenant = caller.tenant.id;
    const filter = ownFilter(call, given);
    // No filter must never mean everything.
    if (Object.keys(given).length === 0) return this.SweepMemories(call);
    const act = async ({ id, created_at }: Memory): Promise<boolean> => {
      const decide = (state: MemoryState): NewMemoryEvent[] =>
        state.memory?.created_at === created_at ? expireMemory(state, Date.now()) : [];
      return (await this.memories.execute({ tenant, id }, decide, origin)).appended.length > 0;
    };
    return { count: filter ? await countOver(this.queries.each(tenant, filter), act) : 0 };
  }

  async SweepMemories(call: Call<'SweepMemories'>): Reply<'SweepMemories'> {
    const { scope, limit = Infinity, ...rest } = call.input;
    const tenant = call.caller.tenant.id;
    const filter = ownFilter(call, { ...rest, ...scope });
    const act = ({ id }: Memory): Promise<boolean> =>
      this.memories.forget(tenant, id, 'expired', (now) => isExpired(now, Date.now()), call.origin);
    return {
      count: filter ? await countOver(this.queries.each(tenant, filter, true), act, limit) : 0,
    };
  }

  async ClearMemories(call: Call<'ClearMemories'>): Reply<'ClearMemories'> {
    return { count: await this.forgetAll(call, {}, 'deleted') };
  }

  forgetAll(call: Context, filter: MemoryFilter, reason: 'deleted' | 'erased'): Promise<number> {
    return this.forgetEach(call, this.queries.each(call.caller.tenant.id, filter), reason);
  }

  forgetErasedWith(call: Context, sessionId: string): Promise<number> {
    const tenant = call.caller.tenant.id;
    return countOver(this.queries.erasedWith(tenant, sessionId), (memory) =>
      this.lostSources.erase(tenant, memory, call.origin),
    );
  }

  private forgetEach(
    { caller, origin }: Context,
    pages: AsyncIterable<Memory[]>,
    reason: ForgetReason,
  ): Promise<number> {
    return countOver(pages, ({ id, created_at }) =>
      this.memories.forget(
        caller.tenant.id,
        id,
        reason,
        (now) => now.created_at === created_at,
        origin,
      ),
    );
  }

  private async change(call: OnMemory, patch: Parameters<typeof updateMemory>[1]): Promise<Memory> {
    requireFeature(call.config, 'memory');
    const { journal } = await this.memories.execute(
      refOf(call),
      (state) => bounded(updateMemory(own(call, state), patch, Date.now())),
      call.origin,
    );
    return stored(journal.state);
  }
}

function refOf({ caller, input: { memory_id: id } }: OnMemory): Ref {
  if (!Name.safeParse(id).success) throw memoryNotFound(id);
  return { tenant: caller.tenant.id, id };
}

function stored({ id, memory }: MemoryState): Memory {
  if (!memory) throw memoryNotFound(id);
  return memory;
}

/** Another user's memory is answered exactly as a missing one. */
function own({ caller: { userId } }: Context, state: MemoryState): MemoryState {
  if (stored(state).scope.user_id !== userId && userId !== undefined)
    throw asAccessDenied(memoryNotFound(state.id));
  return state;
}

/** Narrows a filter to the caller's own user. Gives nothing if a user asks for another's memories. */
function ownFilter<Filter extends MemoryFilter>(
  { caller: { userId }, config }: Context,
  filter: Filter,
): Filter | undefined {
  requireFeature(config, 'memory');
  if (userId === undefined) return filter;
  return (filter.user_id ?? userId) === userId ? { ...filter, user_id: userId } : undefined;
}

function bounded(events: NewMemoryEvent[]): NewMemoryEvent[] {
  if (Buffer.byteLength(JSON.stringify(events)) <= MAX_MEMORY_BYTES) return events;
  throw new RunnelError(
    'payload_too_large',
    `A memory can have at most ${MAX_MEMORY_BYTES} bytes of JSON. Split its content.`,
  );
}

async function countOver(
  pages: AsyncIterable<Memory[]>,
  act: (memory: Memory) => Promise<boolean>,
  limit = Infinity,
): Promise<number> {
  let count = 0;
  for await (const page of pages) {
    count += (await Promise.all(page.slice(0, limit - count).map(act))).filter(Boolean).length;
    if (count >= limit) break;
  }
  return count;
}
