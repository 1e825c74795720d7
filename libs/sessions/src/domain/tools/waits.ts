import type { DataOf, Wait } from '@runnel/contracts';
import type { Run, ToolCall } from '../runs/run';
import { hasEnded } from '../sessions/session-record';

/** The first tripped limit that a person has not yet let the run pass. */
export function pendingLimit(run: Run): DataOf<'policy.violated'> | undefined {
  return [...run.violations.values()].find(
    ({ action, call_id, key }) =>
      action === 'request_approval' &&
      call_id === undefined &&
      run.calls.get(key)?.approval !== 'granted',
  );
}

function waitOf({
  id: call_id,
  name,
  input: given,
  approval,
  started,
  deferred,
  child,
}: ToolCall): Wait | undefined {
  const call = { call_id, name, input: given ?? {} };
  if (approval === 'requested') return { kind: 'approval', ...call };
  if (deferred ?? started?.runner === 'caller') return { kind: 'tool_result', ...call };
  const childWaits = child && isAtRest(child) && !hasEnded(child.record);
  return childWaits ? { kind: 'child_run', ...call, run_id: child.record.id } : undefined;
}

/** Whether a run has ended, or will not move until a person acts. */
export function isAtRest(run: Run): boolean {
  if (run.record.status !== 'paused') return hasEnded(run.record);
  return !run.cancelling && !run.failing && (!run.waiting || waitsOf(run) !== undefined);
}

/** What the run waits for, if an executor can do nothing for it until a person has answered. */
export function waitsOf(run: Run): Wait[] | undefined {
  const limit = run.calls.get(pendingLimit(run)?.key ?? '');
  // While a limit is undecided, calls that have not begun wait behind it.
  const undone = run.open.filter(
    (call) => !call.result && (!limit || call.started || call.approval === 'requested'),
  );
  const waits = [...(limit ? [limit] : []), ...undone].map(waitOf);
  return waits.length > 0 && waits.every((wait) => wait !== undefined) ? waits : undefined;
}
