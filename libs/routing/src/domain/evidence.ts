import type { Routing } from '@runnel/contracts';
import {
  afterFailure,
  afterSuccess,
  blockedUntil,
  circuitOf,
  HEALTHY,
  type CallFailure,
  type Health,
} from './health';

/**
 * A provider's health for everyone, or for one tenant. Each failure counts in full against the caller
 * that had it, and only once against those around that caller.
 */
export interface HealthRecord extends Health {
  /** Who has added their one step, and when they last failed. */
  witnesses?: Record<string, number>;
  /** In a tenant's record, the health of each of its failing sessions and users. */
  callers?: Record<string, Health>;
}

/** Longer than a back-off lasts by default, so that a caller who keeps failing counts once. */
const WITNESS_MS = 600_000;
const MAX_ENTRIES = 200;

export interface Witnessed {
  record: HealthRecord;
  /** The failure is new evidence, and so goes on to the wider record. */
  counted: boolean;
}

function withNewest<Value>(
  entries: Record<string, Value> = {},
  id: string,
  value: Value,
): Record<string, Value> {
  const others = Object.entries(entries).filter(([other]) => other !== id);
  return Object.fromEntries([...others.slice(1 - MAX_ENTRIES), [id, value]]);
}

/**
 * `speaksForAll` is for a witness whose `Retry-After` binds the others of the record. Any other's
 * does so only once a second witness has failed too.
 */
export function afterWitness(
  record: HealthRecord,
  witness: string,
  failure: CallFailure,
  speaksForAll: boolean,
): Witnessed {
  const witnesses = withNewest(record.witnesses, witness, failure.at);
  const last = record.witnesses?.[witness];
  const isNew = last === undefined || failure.at - last > WITNESS_MS;
  if (!isNew && !(speaksForAll && failure.retryAfterMs))
    return { record: { ...record, witnesses }, counted: false };
  const retryAfterMs = speaksForAll || record.failures > 0 ? failure.retryAfterMs : 0;
  const health = afterFailure(record, { ...failure, retryAfterMs });
  const failures = isNew ? health.failures : Math.max(1, record.failures);
  // A failure that was in flight with another has added no step, so its witness still may.
  const counted = isNew && failures > record.failures;
  return {
    record: { ...record, ...health, failures, ...((counted || !isNew) && { witnesses }) },
    counted,
  };
}

export function withCallersFailure(
  record: HealthRecord,
  caller: string,
  failure: CallFailure,
): HealthRecord {
  const health = afterFailure(record.callers?.[caller] ?? HEALTHY, failure);
  return { ...record, callers: withNewest(record.callers, caller, health) };
}

/** A success clears the record and its own caller. It says nothing for the others who fail. */
export function withSuccess(
  record: HealthRecord,
  caller: string | undefined,
  now: number,
): HealthRecord {
  const own = caller === undefined ? undefined : record.callers?.[caller];
  if (record.failures === 0 && !own) return record;
  const callers = Object.entries(record.callers ?? {}).filter(
    ([id, health]) => id !== caller || afterSuccess(health, now) === health,
  );
  return { ...record, ...afterSuccess(record, now), callers: Object.fromEntries(callers) };
}

/** When anything in the record last failed. */
export function lastFailureOf({ failedAt, witnesses = {} }: HealthRecord): number {
  return Math.max(failedAt, ...Object.values(witnesses));
}

/** Of the healths that bind a caller, widest first, the one that holds it back longest. */
export function worstOf<Level extends { health: Health }>(
  levels: readonly [Level, ...Level[]],
  routing: Routing,
): Level {
  const until = ({ health }: Level): number => blockedUntil(health, routing);
  const isOpen = ({ health }: Level): boolean =>
    circuitOf(health, routing, health.failedAt) !== 'closed';
  const worst = levels.reduce((known, level) => (until(level) > until(known) ? level : known));
  // One probe serves all who are behind the widest open breaker.
  const widestOpen = levels.find(isOpen);
  if (!widestOpen) return worst;
  return {
    ...widestOpen,
    health: {
      ...widestOpen.health,
      probeUntil: Math.max(widestOpen.health.probeUntil, worst === widestOpen ? 0 : until(worst)),
    },
  };
}
