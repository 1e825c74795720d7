import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Name, type Memory } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { queryOf } from '@runnel/search';
import { lineOf } from '@runnel/sessions/domain';
import { createMemory, isExpired, isInReach } from './domain/memory';
import { reachOf } from './domain/recall-deciders';
import { Memories } from './memories';
import type { RunInSession } from './recalled-memories';
import { MemoryQueries } from './tables/memory-queries';
import { MemorySearch } from './tables/memory-search';
import { factOf } from './tables/memory-text';

export interface Fact {
  content: string;
  /** The id of a memory that this makes untrue. */
  replaces?: string;
}

/** What a model keeps, finds and forgets: for a run's user, or for its session if it has none. */
@Injectable()
export class Facts {
  constructor(
    private readonly memories: Memories,
    private readonly queries: MemoryQueries,
    private readonly search: MemorySearch,
  ) {}

  find({ journal, run }: RunInSession, text: string, limit: number): Promise<Memory[]> {
    return this.search.inReach(
      journal.ref.tenant,
      reachOf(journal.state, run),
      { query: queryOf([text, 1]), text },
      limit,
    );
  }

  /** Gives the id of the fact's one copy. */
  async keep(source: RunInSession, { content, replaces }: Fact, origin: Origin): Promise<string> {
    const {
      journal: {
        ref: { tenant, id: sessionId },
        state,
      },
      run,
    } = source;
    const reach = reachOf(state, run);
    // Without Postgres a second copy is stored, which recall does not show.
    const known = await this.queries.withFact(tenant, reach, content).catch(() => undefined);
    // The id comes from the fact, so a repeat after a crash stores nothing twice.
    const id =
      known?.id ??
      `mem_${hash('sha256', `${run.record.id}/${factOf(content)}`, 'base64url').slice(0, 16)}`;
    const scope =
      reach.user_id === undefined ? { session_id: sessionId } : { user_id: reach.user_id };
    const source_refs = [
      { type: 'session', id: sessionId },
      { type: 'run', id: run.record.id },
    ];
    if (!known) {
      await this.memories.execute(
        { tenant, id },
        (now) =>
          now.memory && !isExpired(now.memory, Date.now())
            ? []
            : createMemory(now, { content, scope, source_refs }, Date.now()),
        origin,
      );
      // An erasure or a replacement that came first has not seen this memory.
      if (state.erased || lineOf(run).some(({ replaced }) => replaced)) {
        await this.takeBack(source, id, origin);
        return id;
      }
    }
    if (replaces !== undefined && replaces !== id) await this.forget(source, replaces, origin);
    return id;
  }

  /** Forgets a memory if this run made it. */
  async takeBack({ journal, run }: RunInSession, id: string, origin: Origin): Promise<void> {
    await this.memories.forget(
      journal.ref.tenant,
      id,
      'erased',
      ({ source_refs }) => source_refs.some((ref) => ref.id === run.record.id),
      origin,
    );
  }

  async forget({ journal, run }: RunInSession, id: string, origin: Origin): Promise<boolean> {
    const reach = reachOf(journal.state, run);
    return (
      Name.safeParse(id).success &&
      this.memories.forget(
        journal.ref.tenant,
        id,
        'deleted',
        (memory) => isInReach(memory, reach),
        origin,
      )
    );
  }
}
