import type { CancelReason, InputOf, NewRunEvent } from '@runnel/contracts';
import { requireRun, type Session } from '../sessions/session';
import { hasEnded } from '../sessions/session-record';
import { cancelled, owesWorkspace, terminalEvent } from './ending';
import { withPayer, type CallRecord } from './payer';
import { about, lineOf, treeOf, type Run } from './run';

const isOver = (run: Run): boolean => hasEnded(run.record) || run.cancelling !== undefined;

/** Ends one run at once, unless its text must be kept or its workspace dealt with first. */
export function cancelOne(run: Run, reason: CancelReason): NewRunEvent[] {
  if (isOver(run)) return [];
  if (!run.draft && !run.workspace) return [cancelled(run, reason)];
  return [{ type: 'run.cancelling', ...about(run), data: { reason } }];
}

/** The run goes first, so that it never takes a cancelled child for an answer. */
function cancelEvents(run: Run, reason: CancelReason): NewRunEvent[] {
  if (hasEnded(run.record) && run.record.status !== 'cancelled') return [];
  return treeOf(run).flatMap((member) => cancelOne(member, member === run ? reason : 'parent'));
}

/** A run that has given its answer, and waits only for a title, has nothing left to stop. */
function stopEvents({ record }: Session, run: Run, reason: CancelReason): NewRunEvent[] {
  const isWhole =
    run.answered &&
    run.record.status === 'running' &&
    !(run.cancelling ?? run.failing ?? run.invalidOutput ?? run.workspace ?? run.parent);
  return isWhole && record?.title_source === 'pending'
    ? [terminalEvent(run)]
    : cancelEvents(run, reason);
}

export function cancelRun(session: Session, runId: string, reason: CancelReason): NewRunEvent[] {
  return stopEvents(session, requireRun(session, runId), reason);
}

/** Cancels the runs that hold slots, or with `all` every live one. */
export function interruptSession(session: Session, all: boolean): NewRunEvent[] {
  // The queue goes first, or each freed slot would start the next run in it.
  const waiting = all ? [...session.live].filter((run) => !session.active.has(run)) : [];
  const others = all ? session.active : session.slots;
  const tops = [...waiting, ...others];
  const covered = (run: Run): boolean =>
    lineOf(run)
      .slice(1)
      .some((above) => tops.includes(above));
  return tops
    .filter((run) => !covered(run))
    .flatMap((run) => stopEvents(session, run, 'interrupted'));
}

export function cancelForApproval(
  session: Session,
  command: InputOf<'CancelForApproval'>,
): NewRunEvent[] {
  const { run_id, tool_name, tool_call_id, tool_input, policy_name, violation_kind } = command;
  const run = requireRun(session, run_id);
  const wait =
    tool_name === undefined
      ? run.record.waiting_for.find(({ call_id }) => call_id === (tool_call_id ?? call_id))
      : undefined;
  const name = tool_name ?? wait?.name ?? 'unspecified';
  const data = {
    call_id: tool_call_id ?? wait?.call_id ?? name,
    name,
    input: tool_input ?? wait?.input ?? {},
    policy_name,
    violation_kind,
    external: true,
  };
  const recorded = isOver(run) || run.handedOff;
  return [
    ...(recorded ? [] : [{ type: 'approval.requested', ...about(run), data } as const]),
    ...cancelEvents(run, 'approval'),
  ];
}

/** Why a live run must be cancelled, going by what the log already says. */
export function dueCancel(session: Session, run: Run): CancelReason | undefined {
  if (isOver(run)) return undefined;
  const { parent, callId } = run;
  if (session.record && hasEnded(session.record)) return 'session_ended';
  if (lineOf(run).some((above) => above.cancelling ?? above.record.cancel_reason)) return 'parent';
  // Nobody waits for the answer of an agent whose call is over.
  if (
    parent &&
    callId &&
    (hasEnded(parent.record) || parent.failing || parent.calls.get(callId)?.result)
  )
    return 'parent';
  if (parent && dueCancel(session, parent)) return 'parent';
  for (const { action, key } of run.violations.values()) {
    if (action === 'cancel') return 'policy';
    if (run.calls.get(key)?.approval === 'denied') return 'approval';
  }
  return run.handedOff ? 'approval' : undefined;
}

/** Keeps the text of a run that is being cancelled, for an executor that cannot. */
export function keepText(session: Session, runId: string, kept: CallRecord): NewRunEvent[] {
  const run = requireRun(session, runId);
  const wanted = run.cancelling && run.draft?.messageId === kept.message_id;
  return wanted ? [{ type: 'message.completed', ...about(run), data: withPayer(run, kept) }] : [];
}

/** Ends a run whose text is kept. With `force` its workspace is left as it is. */
export function finishCancel(session: Session, runId: string, force = false): NewRunEvent[] {
  const run = requireRun(session, runId);
  if (!run.cancelling || hasEnded(run.record) || run.draft || (owesWorkspace(run) && !force))
    return [];
  return [cancelled(run, run.cancelling)];
}
