import type { NewSessionEvent } from '@runnel/contracts';
import { cancelOne, dueCancel } from '../runs/cancel-deciders';
import { about, type Run } from '../runs/run';
import { waitsOf } from '../tools/waits';
import type { Session } from './session';
import { endSession, type SessionEnding } from './session-deciders';
import { hasEnded } from './session-record';

/** What earlier events call for. Whoever sees it may do it, any number of times. */
export function followUp(session: Session): NewSessionEvent[] {
  const closing = closingDue(session);
  if (closing) return endSession(session, closing);
  // A queued run can be due for nothing but the end of its session or of its parent.
  const looked =
    session.record && hasEnded(session.record)
      ? session.live
      : session.live.difference(session.queue);
  return [...looked].flatMap((run) => dueFor(session, run));
}

/** How a one-shot session ends, once its run has. */
export function closingDue({ record, runs, live }: Session): SessionEnding | undefined {
  const [first] = runs.values();
  return record?.one_shot && !hasEnded(record) && live.size === 0
    ? (first?.record as SessionEnding | undefined)
    : undefined;
}

function dueFor(session: Session, run: Run): NewSessionEvent[] {
  const reason = dueCancel(session, run);
  if (reason) return cancelOne(run, reason);
  const wakes = run.waiting && run.record.status === 'paused' && !run.cancelling && !waitsOf(run);
  return wakes ? [{ type: 'run.resumed', ...about(run), data: { input: [] } }] : [];
}
