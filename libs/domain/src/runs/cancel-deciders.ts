import type { CancelReason, DataOf, NewRunEvent } from '@runnel/contracts';
import { requireRun, type Session } from '../sessions/session';
import { hasEnded } from '../sessions/session-record';
import { outputOf } from '../transcript/content';
import { about, type Run } from './run';
import { addUsage } from './usage';

/** Ends a run at once, unless an answer is being written: then its text must be kept first. */
export function cancelEvents(run: Run, reason: CancelReason): NewRunEvent[] {
  if (hasEnded(run.record) || run.cancelling) return [];
  if (run.draft) return [{ type: 'run.cancelling', ...about(run), data: { reason } }];
  const { output, usage } = run.record;
  return [{ type: 'run.cancelled', ...about(run), data: { reason, output, usage } }];
}

export function cancelRun(session: Session, runId: string, reason: CancelReason): NewRunEvent[] {
  return cancelEvents(requireRun(session, runId), reason);
}

/** Stores the text so far and ends the run. The executor does it, or anyone if it is dead. */
export function finishCancel(
  session: Session,
  runId: string,
  kept?: DataOf<'message.completed'>,
): NewRunEvent[] {
  const run = requireRun(session, runId);
  const { cancelling: reason, record } = run;
  if (!reason || hasEnded(record)) return [];
  if (!run.draft) {
    const { output, usage } = record;
    return [{ type: 'run.cancelled', ...about(run), data: { reason, output, usage } }];
  }
  if (kept?.message_id !== run.draft.messageId) return [];
  const data = {
    reason,
    output: outputOf(kept.content),
    usage: addUsage(record.usage, kept.usage),
  };
  return [
    { type: 'message.completed', ...about(run), data: kept },
    { type: 'run.cancelled', ...about(run), data },
  ];
}
