import { Injectable } from '@nestjs/common';
import type { CodeTool, JsonObject } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { z } from 'zod';
import { Facts } from './facts';
import type { RunInSession } from './recalled-memories';

const Text = z.string().min(1).max(16_384);
const INPUTS = {
  remember: z.strictObject({
    content: Text,
    replaces: z
      .string()
      .optional()
      .describe('For a fact that has changed: the id of the memory that is no longer true.'),
  }),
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
  constructor(private readonly facts: Facts) {}

  of(source: RunInSession, origin: Origin): MemoryTool[] {
    const remember = tool({
      description: 'Keep a fact for later conversations with this user. Make it stand on its own.',
      inputSchema: INPUTS.remember,
      idempotent: true,
      run: async (fact) => ({ remembered: await this.facts.keep(source, fact, origin) }),
    });
    const recall = tool({
      description: 'Search what has been remembered, by its words.',
      inputSchema: INPUTS.recall,
      readOnly: true,
      run: async ({ query, limit = 5 }) => ({
        memory_ids: (await this.facts.find(source, query, limit)).map(({ id }) => id),
      }),
    });
    const forget = tool({
      description: 'Forget one memory, by the id that recall gave.',
      inputSchema: INPUTS.forget,
      idempotent: true,
      run: async ({ id }) => {
        if (await this.facts.forget(source, id, origin)) return { forgotten: id };
        throw new Error('There is no such memory.');
      },
    });
    return [
      { name: 'remember', effect: 'note', tool: remember },
      { name: 'recall', effect: 'read', tool: recall },
      { name: 'forget', effect: 'note', tool: forget },
    ];
  }
}
