import {
  RunnelError,
  type InputOf,
  type Memory,
  type MemoryEvent,
  type MemoryScope,
  type NewMemoryEvent,
} from '@runnel/contracts';
import { isObject, patchField } from '@runnel/json';

export interface MemoryState {
  readonly id: string;
  memory: Memory | undefined;
}

export type ForgetReason = Extract<NewMemoryEvent, { type: 'memory.forgotten' }>['data']['reason'];

export function applyToMemory(state: MemoryState, event: MemoryEvent): void {
  state.memory = event.type === 'memory.forgotten' ? undefined : event.data;
}

export function isExpired({ pinned, expires_at }: Memory, now: number): boolean {
  return !pinned && expires_at !== null && Date.parse(expires_at) <= now;
}

export function memoryNotFound(id: string): RunnelError {
  return new RunnelError(
    'memory_not_found',
    `There is no memory ${JSON.stringify(id.slice(0, 128))}.`,
  );
}

/** An expired memory is hidden at once, though it is swept later. */
export function requireMemory({ id, memory }: MemoryState, now: number): Memory {
  if (!memory || isExpired(memory, now)) throw memoryNotFound(id);
  return memory;
}

const iso = (time: number): string => new Date(time).toISOString();
const expiry = (ttlMs: number | null, now: number): string | null =>
  ttlMs === null ? null : iso(now + ttlMs);

export function createMemory(
  state: MemoryState,
  command: Omit<InputOf<'CreateMemory'>, 'id'>,
  now: number,
): NewMemoryEvent[] {
  const { id, memory: old } = state;
  if (old && !isExpired(old, now)) {
    throw new RunnelError(
      'memory_exists',
      `The id ${JSON.stringify(id)} is taken. Choose another, or change that memory.`,
    );
  }
  const {
    kind = 'note',
    content,
    attributes = {},
    source_refs = [],
    scope = {},
    pinned = false,
    salience = 0,
    ttl_ms = null,
    occurred_at,
  } = command;
  const times = { created_at: iso(now), updated_at: iso(now), expires_at: expiry(ttl_ms, now) };
  const data = {
    id,
    kind,
    content,
    attributes,
    source_refs,
    scope,
    pinned,
    salience,
    ttl_ms,
    ...(occurred_at && { occurred_at }),
    ...times,
  };
  return [...forgetMemory(state, 'expired'), { type: 'memory.created', data }];
}

export function updateMemory(
  state: MemoryState,
  patch: Omit<InputOf<'UpdateMemory'>, 'memory_id'>,
  now: number,
): NewMemoryEvent[] {
  const { id, scope, created_at, attributes, source_refs, ttl_ms, occurred_at, ...plain } = patch;
  // Until an expired memory is swept, a pin or a new ttl brings it back.
  const old = requireMemory(state, patch.pinned === true || ttl_ms !== undefined ? -Infinity : now);

  const same = (a: unknown, b: unknown): boolean =>
    isObject(a) && isObject(b)
      ? Object.keys({ ...a, ...b }).every((key) => a[key] === b[key])
      : a === b;
  const [changed] = Object.entries({ id, scope, created_at }).filter(
    ([key, value]) => value !== undefined && !same(value, old[key as keyof Memory]),
  );
  if (changed)
    throw new RunnelError(
      'immutable_field',
      `${changed[0]} cannot be changed. Make a new memory instead.`,
    );
  const next: Memory = {
    ...old,
    ...plain,
    attributes: patchField(old.attributes, attributes),
    ...(source_refs !== undefined && { source_refs: source_refs ?? [] }),
    ...(occurred_at !== undefined && { occurred_at: occurred_at ?? undefined }),
    ...(ttl_ms !== undefined && { ttl_ms, expires_at: expiry(ttl_ms, now) }),
  };
  return JSON.stringify(next) === JSON.stringify(old)
    ? []
    : [{ type: 'memory.updated', data: { ...next, updated_at: iso(now) } }];
}

export function expireMemory({ memory }: MemoryState, now: number): NewMemoryEvent[] {
  if (!memory || memory.pinned || isExpired(memory, now)) return [];
  return [
    { type: 'memory.updated', data: { ...memory, expires_at: iso(now), updated_at: iso(now) } },
  ];
}

/** The source by which a memory names the run that found it untrue. */
export const RETIRED_BY = 'retired_by_run';

/** A fact that has changed only expires, so that it can come back if that turn is replaced. */
export function retireMemory(state: MemoryState, runId: string, now: number): NewMemoryEvent[] {
  const { memory } = state;
  if (!memory || memory.pinned || isExpired(memory, now)) return [];
  const mark = { type: RETIRED_BY, id: runId, metadata: { expires_at: memory.expires_at } };
  return expireMemory(
    { ...state, memory: { ...memory, source_refs: [...memory.source_refs, mark] } },
    now,
  );
}

export function restoreMemory(
  { memory }: MemoryState,
  runId: string,
  now: number,
): NewMemoryEvent[] {
  const mark = memory?.source_refs.find(({ type, id }) => type === RETIRED_BY && id === runId);
  if (!memory || !mark) return [];
  const before = mark.metadata?.expires_at;
  const data = {
    ...memory,
    source_refs: memory.source_refs.filter((ref) => ref !== mark),
    expires_at: typeof before === 'string' ? before : null,
    updated_at: iso(now),
  };
  return [{ type: 'memory.updated', data }];
}

export function forgetMemory({ id, memory }: MemoryState, reason: ForgetReason): NewMemoryEvent[] {
  return memory ? [{ type: 'memory.forgotten', data: { id, reason } }] : [];
}

export const REACH_KEYS = ['user_id', 'session_id', 'agent_id', 'run_id'] as const;

/** Where a run stands. */
export type Reach = Pick<MemoryScope, (typeof REACH_KEYS)[number]>;

/** A run reaches a memory of its user or its session, unless that is scoped to another of either, or of an agent or run. */
export function isInReach({ scope }: Memory, reach: Reach): boolean {
  return (
    (scope.user_id !== undefined || scope.session_id !== undefined) &&
    REACH_KEYS.every((key) => (scope[key] ?? reach[key]) === reach[key])
  );
}
