import { z } from 'zod';
import { Memory, MemoryFilter, MemoryScope, SourceRef } from '../memories';
import { Count, JsonObject, Name, pageOf, pageQuery, Time, TtlMs } from '../primitives';
import { operation } from './operation';

const target = { memory_id: z.string() };
const change = { method: 'POST', scope: 'write', output: Memory } as const;
const SourceRefs = z.array(SourceRef).max(256);
const Ttl = Count.max(TtlMs.maxValue ?? 0);
const counted = z.object({ count: Count });
const fixed = z.unknown().optional().describe('Cannot be changed.');

export const MEMORY_OPERATIONS = {
  CreateMemory: operation({
    ...change,
    summary: 'Store a memory.',
    path: '/v1/memories',
    keyed: true,
    statuses: [201],
    input: {
      id: Name.optional(),
      kind: Name.optional().describe('`note` by default.'),
      content: z.unknown().refine((content) => content !== undefined, 'is required'),
      attributes: JsonObject.optional(),
      source_refs: SourceRefs.optional(),
      scope: MemoryScope.optional(),
      pinned: z.boolean().optional(),
      salience: z.number().optional(),
      ttl_ms: Ttl.nullish(),
      occurred_at: Time.nullish(),
    },
  }),
  ListMemories: operation({
    summary: 'List memories, newest first; or with `query` search them, best first.',
    method: 'GET',
    path: '/v1/memories',
    scope: 'read',
    input: {
      ...MemoryFilter.shape,
      query: z.string().max(16_384).optional(),
      include_expired: z.boolean().optional(),
      ...pageQuery,
    },
    output: pageOf(Memory),
  }),
  GetMemory: operation({
    ...change,
    summary: 'Get a memory.',
    method: 'GET',
    scope: 'read',
    path: '/v1/memories/{memory_id}',
    input: target,
  }),
  UpdateMemory: operation({
    ...change,
    summary: 'Change a memory. `attributes` merge by key, and a new `ttl_ms` counts from now.',
    method: 'PATCH',
    path: '/v1/memories/{memory_id}',
    input: {
      ...target,
      kind: Name.optional(),
      content: z.unknown().optional(),
      attributes: JsonObject.nullish(),
      source_refs: SourceRefs.nullish(),
      pinned: z.boolean().optional(),
      salience: z.number().optional(),
      ttl_ms: Ttl.nullish(),
      occurred_at: Time.nullish(),
      id: fixed,
      scope: fixed,
      created_at: fixed,
    },
  }),
  ForgetMemory: operation({
    ...change,
    summary: 'Forget a memory, and purge its events.',
    method: 'DELETE',
    path: '/v1/memories/{memory_id}',
    input: target,
    output: z.object({ id: z.string(), forgotten: z.boolean() }),
  }),
  PinMemory: operation({
    ...change,
    summary: 'Keep a memory from expiring.',
    path: '/v1/memories/{memory_id}/pin',
    input: target,
  }),
  UnpinMemory: operation({
    ...change,
    summary: 'Let its ttl count again.',
    path: '/v1/memories/{memory_id}/unpin',
    input: target,
  }),
  ExpireMemories: operation({
    ...change,
    summary:
      'Expire now the unpinned memories that match a filter. Without one, sweep those that have expired.',
    path: '/v1/memories/expire',
    input: { ...MemoryFilter.shape, scope: MemoryScope.optional() },
    output: counted,
  }),
  SweepMemories: operation({
    ...change,
    summary: 'Forget the memories that have expired and match a filter. No live one is touched.',
    path: '/v1/memories/sweep',
    input: {
      ...MemoryFilter.shape,
      scope: MemoryScope.optional(),
      limit: z.int().min(1).optional(),
    },
    output: counted,
  }),
  ClearMemories: operation({
    summary: "Forget all of the tenant's memories, pinned ones too.",
    method: 'POST',
    path: '/v1/memories/clear',
    scope: 'admin',
    input: {},
    output: counted,
  }),
};
