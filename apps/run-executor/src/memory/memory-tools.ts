import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Commands, Erasure } from '@runnel/commands';
import { DEFAULT_RECALL, Name } from '@runnel/contracts';
import { createMemory, isInReach, reachOf } from '@runnel/domain';
import { MemoryQueries } from '@runnel/read-models';
import { defineTool, type ToolDefinition } from '@runnel/tools';
import { z } from 'zod';
import type { HeldRun } from '../held-run';

/** Remember, recall and forget, within a run's user, or its session if it has none. */
@Injectable()
export class MemoryTools {
  constructor(
    private readonly commands: Commands,
    private readonly erasure: Erasure,
    private readonly queries: MemoryQueries,
  ) {}

  of({ journal, session, run, span }: HeldRun): ToolDefinition[] {
    const [{ tenant }, reach, origin] = [
      journal.ref,
      reachOf(session, run),
      { traceparent: span.traceparent },
    ];
    const facts = { runner: 'memory', repeatable: true } as const;
    return [
      defineTool(
        {
          ...facts,
          name: 'remember',
          effect: 'note',
          description:
            'Keep a fact for later conversations with this user. Make it stand on its own.',
        },
        { content: z.string().min(1).max(16_384) },
        async ({ content }) => {
          // The id comes from the fact, so a repeat after a crash stores nothing twice.
          const id = `mem_${hash('sha256', `${run.record.id}/${content}`, 'base64url').slice(0, 16)}`;
          const scope =
            reach.user_id === undefined ? { session_id: session.id } : { user_id: reach.user_id };
          const source_refs = [
            { type: 'session', id: session.id },
            { type: 'run', id: run.record.id },
          ];
          await this.commands.memories.execute(
            { tenant, id },
            (state) =>
              state.memory ? [] : createMemory(state, { content, scope, source_refs }, Date.now()),
            origin,
          );
          return { remembered: id };
        },
      ),
      defineTool(
        {
          ...facts,
          name: 'recall',
          effect: 'read',
          description: 'Search what has been remembered, by its words.',
        },
        { query: z.string().min(1).max(16_384), limit: z.int().min(1).max(20).optional() },
        async ({ query, limit = DEFAULT_RECALL.limit }) => ({
          memory_ids: (await this.queries.recall(tenant, reach, query, limit)).map(({ id }) => id),
        }),
      ),
      defineTool(
        {
          ...facts,
          name: 'forget',
          effect: 'note',
          description: 'Forget one memory, by the id that recall gave.',
        },
        { id: z.string() },
        async ({ id }) => {
          const forgotten =
            Name.safeParse(id).success &&
            (await this.erasure.forget(
              tenant,
              id,
              'deleted',
              (memory) => isInReach(memory, reach),
              origin,
            ));
          if (!forgotten) throw new Error('There is no such memory.');
          return { forgotten: id };
        },
      ),
    ];
  }
}
