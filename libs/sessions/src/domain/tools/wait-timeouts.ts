import type { DataOf, EventOf, NewRunEvent } from '@runnel/contracts';
import { about, isEnding, lineOf, type Run, type ToolCall } from '../runs/run';
import type { Session } from '../sessions/session';
import { hasEnded } from '../sessions/session-record';
import { awaitsPostedResult, toolResult } from './tool-call';
import { pendingLimit } from './waits';

type WaitKind = DataOf<'wait.started'>['kind'];

function personAwaited(call: ToolCall): WaitKind | undefined {
  if (call.result) return undefined;
  if (call.approval === 'requested') return 'approval';
  return awaitsPostedResult(call) ? 'tool_result' : undefined;
}

/** The start of the first wait that has no timer yet. An agent that is called as a tool has its caller's bound. */
export function nextWaitTimer(run: Run): NewRunEvent | undefined {
  const timeout_ms = lineOf(run).find(({ options }) => options.wait_timeout_ms)?.options
    .wait_timeout_ms;
  if (timeout_ms === undefined) return undefined;
  const limit = run.calls.get(pendingLimit(run)?.key ?? '');
  for (const call of limit ? [limit, ...run.open] : run.open) {
    const kind = personAwaited(call);
    const endsRun = call.started?.runner === 'caller' && run.options.end_on_tool_call;
    if (kind && kind !== call.timed && !endsRun)
      return { type: 'wait.started', ...about(run), data: { call_id: call.id, kind, timeout_ms } };
  }
  return undefined;
}

/** Ends a wait whose time is up, if nobody has answered it. */
export function expireWait(
  session: Session,
  { run_id, data }: EventOf<'wait.started'>,
): NewRunEvent[] {
  const run = session.runs.get(run_id);
  const call = run?.calls.get(data.call_id);
  if (!run || !call || hasEnded(run.record) || isEnding(run) || personAwaited(call) !== data.kind)
    return [];
  const message = `Nobody answered within wait_timeout_ms (${data.timeout_ms}).`;
  return data.kind === 'approval'
    ? [
        {
          type: 'approval.denied',
          ...about(run),
          data: { call_id: call.id, name: call.name, reason: message },
        },
      ]
    : [toolResult(run, call, { error: { code: 'wait_timeout', message } })];
}
