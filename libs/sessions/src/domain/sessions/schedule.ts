import type { SessionEvent, SessionRecord } from '@runnel/contracts';
import type { Run } from '../runs/run';
import { isAtRest } from '../tools/waits';
import type { Session } from './session';
import { hasEnded } from './session-record';

/**
 * Hands out slots, and notes which event made each run ready. Only the delivery of that event may
 * claim the run, so a delivery with no work left can never gain any, and is safe to acknowledge.
 */
export function schedule(session: Session, record: SessionRecord, event: SessionEvent): void {
  const subject = event.run_id === undefined ? undefined : session.runs.get(event.run_id);
  if (subject && hasEnded(subject.record)) {
    subject.enabledBy = undefined;
    for (const set of [session.live, session.queue, session.slots, session.active])
      set.delete(subject);
  } else if (subject?.deferred === false && !session.active.has(subject)) {
    (subject.parent ? session.active : session.queue).add(subject);
  }

  const active = record.status === 'active';
  for (const run of session.queue) {
    if (!active || session.slots.size >= record.max_concurrent_runs) break;
    session.queue.delete(run);
    session.slots.add(run);
    session.active.add(run);
    run.turn = { index: session.turns.push(run) - 1, sequence: event.sequence };
  }

  for (const run of session.active) {
    if (run.leaseholder) continue;
    // A run that is ending may still owe its workspace a diff.
    const ready =
      (active && run.record.status !== 'paused') ||
      run.cancelling !== undefined ||
      run.failing !== undefined;
    run.enabledBy = ready ? (run.enabledBy ?? event.sequence) : undefined;
  }
}

/** The runs that the event at this sequence made ready, and that still need an executor. */
export function enabledBy(session: Session, sequence: number): Run[] {
  return [...session.active].filter((run) => run.enabledBy === sequence);
}

/** Whether nothing is queued or under way. A paused run waits for its caller, so it is idle. */
export function isIdle(session: Session): boolean {
  return (
    session.queue.size === 0 &&
    [...session.active].every((run) => isAtRest(run) && !run.leaseholder)
  );
}

const MAX_BLOCKERS = 100;

/** The runs that a queued run waits behind: those that hold the slots, then those ahead in the queue. */
export function blockersOf({ queue, slots }: Session, run: Run): string[] {
  const ids: string[] = [];
  for (const runs of queue.has(run) ? [slots, queue] : []) {
    for (const ahead of runs) {
      if (ahead === run || ids.length === MAX_BLOCKERS) return ids;
      ids.push(ahead.record.id);
    }
  }
  return ids;
}
