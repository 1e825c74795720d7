import type { CancelReason, Failure, NewRunEvent, Output } from '@runnel/contracts';
import { about, type Run } from './run';

/** A failure, a time-out and a policy's cancel are rolled back. A caller's own cancel is not. */
export function rollsBack({ options, cancelling, failing }: Run): boolean {
  const badly = cancelling
    ? cancelling === 'timeout' || cancelling === 'policy'
    : failing !== undefined;
  return badly && options.workspace?.rollback_on_failure === true;
}

/** Whether a diff or a rollback must come before the run's ending. */
export function owesWorkspace(run: Run): boolean {
  return (
    run.workspace !== undefined &&
    (!run.workspace.diffed || (rollsBack(run) && !run.workspace.restored))
  );
}

export function cancelled(run: Run, reason: CancelReason): NewRunEvent {
  const { output, usage, cost_usd } = run.record;
  return { type: 'run.cancelled', ...about(run), data: { reason, output, usage, cost_usd } };
}

export function failed(run: Run, error: Failure): NewRunEvent {
  const { usage, cost_usd } = run.record;
  return { type: 'run.failed', ...about(run), data: { error, usage, cost_usd } };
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
  const { usage, cost_usd, stop_reason } = run.record;
  const data = { output: finalOutput(run), stop_reason: stop_reason ?? 'unknown', usage, cost_usd };
  return { type: 'run.completed', ...about(run), data };
}

function finalOutput({ record: { output }, options }: Run): Output {
  if (!options.response_schema) return output;
  try {
    return { ...output, json: JSON.parse(output.text) };
  } catch {
    // A refusal or a cut answer is no JSON; its stop reason says which.
    return output;
  }
}
