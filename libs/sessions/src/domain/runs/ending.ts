import type { CancelReason, DataOf, Failure, NewRunEvent, Output } from '@runnel/contracts';
import { jsonTextIn, parseModelJson } from '@runnel/json';
import { about, lineOf, type Run } from './run';

/** A failure, a time-out and a policy's cancel, its own or the ancestor's that ended it. A caller's cancel is none. */
function endsBadly({ record, cancelling, failing, parent }: Run): boolean {
  const reason = cancelling ?? record.cancel_reason;
  if (reason === 'parent') return parent !== undefined && endsBadly(parent);
  return reason
    ? reason === 'timeout' || reason === 'policy'
    : failing !== undefined || record.status === 'failed';
}

function rollsBack(run: Run): boolean {
  if (run.options.workspace?.rollback_on_failure !== true || !endsBadly(run)) return false;
  // After an ancestor's rollback, this one's would bring back what that ancestor had changed.
  const path = `${run.workspace?.before.path}/`;
  const covers = (above: Run): boolean =>
    path.startsWith(`${above.workspace?.before.path}/`) && rollsBack(above);
  return !lineOf(run).slice(1).some(covers);
}

/** Whether a diff or a rollback must come before the run's ending. */
export function owesWorkspace(run: Run): boolean {
  return (
    run.workspace !== undefined &&
    (!run.workspace.diffed || (rollsBack(run) && !run.workspace.restored))
  );
}

export function totalsOf({
  record: { usage, cost_usd, purpose, parent_run_id },
  account: { account_id, user_id },
}: Run): Omit<DataOf<'run.failed'>, 'error'> {
  return {
    usage,
    cost_usd,
    account_id,
    ...(user_id && { user_id }),
    ...(parent_run_id && { parent_run_id }),
    ...(purpose && { purpose }),
  };
}

export function cancelled(run: Run, reason: CancelReason): NewRunEvent {
  return {
    type: 'run.cancelled',
    ...about(run),
    data: { reason, output: run.record.output, ...totalsOf(run) },
  };
}

export function failed(run: Run, error: Failure): NewRunEvent {
  return { type: 'run.failed', ...about(run), data: { error, ...totalsOf(run) } };
}

/** Fails a run, by way of its workspace if it has one. */
export function failure(run: Run, error: Failure): NewRunEvent {
  return run.workspace
    ? { type: 'run.failing', ...about(run), data: { error } }
    : failed(run, error);
}

/** The terminal event of a run that is ending. A cancel wins over a failure, and that over an answer. */
export function terminalEvent(run: Run): NewRunEvent {
  if (run.cancelling) return cancelled(run, run.cancelling);
  if (run.failing) return failed(run, run.failing);
  const data = {
    output: finalOutput(run),
    stop_reason: run.record.stop_reason ?? 'unknown',
    ...totalsOf(run),
  };
  return { type: 'run.completed', ...about(run), data };
}

function finalOutput({ record: { output }, options }: Run): Output {
  if (!options.response_schema) return output;
  // A refusal or a cut answer is no JSON; its stop reason says which.
  const json = parseModelJson(jsonTextIn(output.text));
  return json === undefined ? output : { ...output, json };
}
