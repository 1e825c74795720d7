import { z } from 'zod';
import { Memory } from '../memories';
import { defineEvent } from './definition';
import type { Decided, Stamp } from './envelope';

export const MEMORY_EVENTS = {
  'memory.created': defineEvent({
    data: z.object(Memory.shape).describe('A memory exists.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'memory.updated': defineEvent({
    data: z.object(Memory.shape).describe('A memory as it now stands.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'memory.forgotten': defineEvent({
    data: z
      .object({ id: z.string(), reason: z.enum(['deleted', 'expired', 'erased']) })
      .describe("A tombstone. The memory's earlier events are purged."),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewMemoryEvent = Decided<typeof MEMORY_EVENTS>;
export type MemoryEvent = NewMemoryEvent & Stamp;
