import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import {
  DEFAULT_RECALL,
  Name,
  type CodeTool,
  type JsonObject,
  type Ref,
  type ToolCallContext,
} from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { z } from 'zod';
import { createMemory, isInReach, type Reach } from './domain/memory';
import { reachOf } from './domain/recall-deciders';
import { Memories } from './memories';
import type { RunInSession } from './recalled-memories';
import { MemoryQueries } from './tables/memory-queries';

const Text = z.string().min(1).max(16_384);
const INPUTS = {
  remember: z.strictObject({ content: Text }),
  recall: z.strictObject({ query: Text, limit: z.int().min(1).max(20).optional() }),
  forget: z.strictObject({ id: z.string() }),
};

/** `note` is for a tool that changes only memory, and so needs no approval. */
interface MemoryTool {
  name: string;
  effect: 'note' | 'read';
  tool: CodeTool;
}

const tool = <Input extends JsonObject>(definition: CodeTool<Input>): CodeTool => definition;

/** Remember, recall and forget, within a run's user, or its session if it has none. */
@Injectable()
export class MemoryTools {
  constructor(
    private readonly memories: Memories,
    private readonly queries: MemoryQueries,
  ) {}

  of({ journal, run }: RunInSession, origin: Origin): MemoryTool[] {
    const reach = reachOf(journal.state, run);
    const remember = tool({
      description: 'Keep a fact for later conversations with this user. Make it stand on its own.',
      inputSchema: INPUTS.remember,
      idempotent: true,
      run: ({ content }, context) => this.remember(content, reach, context, origin),
    });
    const recall = tool({
      description: 'Search what has been remembered, by its words.',
      inputSchema: INPUTS.recall,
      readOnly: true,
      run: async ({ query, limit = DEFAULT_RECALL.limit }, { tenant }) => ({
        memory_ids: (await this.queries.recall(tenant, reach, query, limit)).map(({ id }) => id),
      }),
    });
    const forget = tool({
      description: 'Forget one memory, by the id that recall gave.',
      inputSchema: INPUTS.forget,
      idempotent: true,
      run: ({ id }, { tenant }) => this.forget({ tenant, id }, reach, origin),
    });
    return [
      { name: 'remember', effect: 'note', tool: remember },
      { name: 'recall', effect: 'read', tool: recall },
      { name: 'forget', effect: 'note', tool: forget },
    ];
  }

  private async remember(
    content: string,
    { user_id }: Reach,
    { tenant, sessionId, runId }: ToolCallContext,
    origin: Origin,
  ): Promise<JsonObject> {
    // The id comes from the fact, so a repeat after a crash stores nothing twice.
    const id = `mem_${hash('sha256', `${runId}/${content}`, 'base64url').slice(0, 16)}`;
    const scope = user_id === undefined ? { session_id: sessionId } : { user_id };
    const source_refs = [
      { type: 'session', id: sessionId },
      { type: 'run', id: runId },
    ];
    await this.memories.execute(
      { tenant, id },
      (state) =>
        state.memory ? [] : createMemory(state, { content, scope, source_refs }, Date.now()),
      origin,
    );
    return { remembered: id };
  }

  private async forget({ tenant, id }: Ref, reach: Reach, origin: Origin): Promise<JsonObject> {
    const forgotten =
      Name.safeParse(id).success &&
      (await this.memories.forget(
        tenant,
        id,
        'deleted',
        (memory) => isInReach(memory, reach),
        origin,
      ));
    if (!forgotten) throw new Error('There is no such memory.');
    return { forgotten: id };
  }
}
