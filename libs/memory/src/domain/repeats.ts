import type { Memory, NewMemoryEvent } from '@runnel/contracts';
import { forgetMemory, type MemoryState } from './memory';

/** The source by which a memory names a further run that has stated the same fact. */
const REPEATED_BY = 'repeated_by_run';
const MAX_REPEATS = 20;

const isRepeat = ({ type }: Memory['source_refs'][number]): boolean => type === REPEATED_BY;

/** Newest first. */
export function repeatersOf({ source_refs }: Memory): string[] {
  return source_refs
    .filter(isRepeat)
    .map(({ id }) => id)
    .reverse();
}

/** Only a fact that came from a run goes with its source, so no other needs the note. */
export function noteRepeat({ memory }: MemoryState, runId: string): NewMemoryEvent[] {
  const refs = memory?.source_refs ?? [];
  if (!memory || !refs.some(({ type }) => type === 'run') || refs.some(({ id }) => id === runId))
    return [];
  const repeats = [...refs.filter(isRepeat), { type: REPEATED_BY, id: runId }].slice(-MAX_REPEATS);
  const source_refs = [...refs.filter((ref) => !isRepeat(ref)), ...repeats];
  return [{ type: 'memory.updated', data: { ...memory, source_refs } }];
}

/** Forgets a fact whose source is gone, and stores it anew as that of a run which has repeated it. */
export function passToRepeater(
  state: MemoryState,
  heir: { sessionId: string; runId: string },
  now: number,
): NewMemoryEvent[] {
  const { memory } = state;
  if (!memory) return [];
  const others = memory.source_refs.filter(
    ({ type, id }) => type !== 'session' && type !== 'run' && id !== heir.runId,
  );
  // It counts as a new memory, so that whoever still means to erase the old one leaves it alone.
  const time = new Date(Math.max(now, Date.parse(memory.created_at) + 1)).toISOString();
  const data = {
    ...memory,
    source_refs: [
      { type: 'session', id: heir.sessionId },
      { type: 'run', id: heir.runId },
      ...others,
    ],
    created_at: time,
    updated_at: time,
  };
  return [...forgetMemory(state, 'erased'), { type: 'memory.created', data }];
}
