import { Injectable } from '@nestjs/common';
import { ownerOf, type Memory } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { Sessions } from '@runnel/sessions';
import { lineOf } from '@runnel/sessions/domain';
import { isInReach } from './domain/memory';
import { reachOf } from './domain/recall-deciders';
import { passToRepeater, repeatersOf } from './domain/repeats';
import { Memories } from './memories';

/** Deals with a memory whose session was erased, or whose turn was replaced. A fact goes with the last of its sources. */
@Injectable()
export class LostSources {
  constructor(
    private readonly memories: Memories,
    private readonly sessions: Sessions,
  ) {}

  /** Says whether this call changed the memory. */
  async erase(tenant: string, memory: Memory, origin?: Origin): Promise<boolean> {
    const { id, created_at } = memory;
    const isSame = (now: Memory): boolean => now.created_at === created_at;
    for (const runId of repeatersOf(memory)) {
      const sessionId = await this.standingSessionOf(tenant, runId, memory);
      if (sessionId === undefined) continue;
      const { appended } = await this.memories.execute(
        { tenant, id },
        (state) =>
          state.memory && isSame(state.memory)
            ? passToRepeater(state, { sessionId, runId }, Date.now())
            : [],
        origin,
      );
      const passed = appended.find((event) => event.type === 'memory.created');
      // An erasure of the heir that came first has not seen the fact pass to it.
      if (passed && (await this.standingSessionOf(tenant, runId, memory)) === undefined)
        await this.erase(tenant, passed.data, origin);
      return appended.length > 0;
    }
    return this.memories.forget(tenant, id, 'erased', isSame, origin);
  }

  /** The id of a run's session, if the run is still part of it and reaches the memory. */
  private async standingSessionOf(
    tenant: string,
    runId: string,
    memory: Memory,
  ): Promise<string | undefined> {
    const id = ownerOf('run', runId);
    if (!id) return undefined;
    const { state } = await this.sessions.read({ tenant, id });
    const run = state.runs.get(runId);
    if (!run || lineOf(run).some(({ replaced }) => replaced)) return undefined;
    return isInReach(memory, reachOf(state, run)) ? id : undefined;
  }
}
