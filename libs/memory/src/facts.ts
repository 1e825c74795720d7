import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Name, type Memory } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { queryOf } from '@runnel/search';
import { lineOf } from '@runnel/sessions/domain';
import {
  createMemory,
  isExpired,
  isInReach,
  restoreMemory,
  RETIRED_BY,
  retireMemory,
} from './domain/memory';
import { reachOf } from './domain/recall-deciders';
import { noteRepeat } from './domain/repeats';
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
    if (state.record?.erase_at !== undefined)
      throw new Error('This conversation is not stored, so nothing of it can be remembered.');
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
    await this.memories.execute(
      { tenant, id },
      (now) => {
        if (known) return noteRepeat(now, run.record.id);
        return now.memory && !isExpired(now.memory, Date.now())
          ? []
          : createMemory(now, { content, scope, source_refs }, Date.now());
      },
      origin,
    );
    if (replaces !== undefined && replaces !== id && Name.safeParse(replaces).success)
      await this.memories.execute(
        { tenant, id: replaces },
        (old) =>
          old.memory && isInReach(old.memory, reach)
            ? retireMemory(old, run.record.id, Date.now())
            : [],
        origin,
      );
    // An erasure or a replacement that came first has not seen these changes.
    if (state.erased || lineOf(run).some(({ replaced }) => replaced))
      await this.takeBack(source, [id], origin);
    return id;
  }

  /** Forgets those of these memories that the run made, and brings back what they replaced. */
  async takeBack(
    { journal: { ref }, run: { record } }: RunInSession,
    ids: string[],
    origin: Origin,
  ): Promise<void> {
    const isOwn = ({ source_refs }: Memory): boolean =>
      source_refs.some(({ type, id }) => type === 'run' && id === record.id);
    for (const id of ids) await this.memories.forget(ref.tenant, id, 'erased', isOwn, origin);
    await this.restore(ref.tenant, record.id, origin);
  }

  /** Brings back the facts that a run found untrue, unless they have been swept. */
  async restore(tenant: string, runId: string, origin: Origin): Promise<void> {
    for await (const page of this.queries.each(tenant, {
      source_ref_type: RETIRED_BY,
      source_ref_id: runId,
    }))
      for (const { id } of page)
        await this.memories.execute(
          { tenant, id },
          (state) => restoreMemory(state, runId, Date.now()),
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
