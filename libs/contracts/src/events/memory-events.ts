import { z } from 'zod';
import { Memory } from '../memories';
import type { Decided, Stamp } from './envelope';

export const MEMORY_EVENTS = {
  'memory.created': z.object(Memory.shape).describe('A memory exists.'),
  'memory.updated': z.object(Memory.shape).describe('A memory as it now stands.'),
  'memory.forgotten': z
    .object({ id: z.string(), reason: z.enum(['deleted', 'expired', 'erased']) })
    .describe("A tombstone. The memory's earlier events are purged."),
} as const;

export type NewMemoryEvent = Decided<typeof MEMORY_EVENTS>;
export type MemoryEvent = NewMemoryEvent & Stamp;
