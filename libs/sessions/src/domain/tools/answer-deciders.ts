import { RunnelError, type InputOf, type NewRunEvent } from '@runnel/contracts';
import { isSameJson, sortedJson } from '@runnel/json';
import { about, type Run, type ToolCall } from '../runs/run';
import { requireRun, type Session } from '../sessions/session';
import { hasEnded } from '../sessions/session-record';
import { takesPostedResult, toolResult } from './tool-call';

function requireCall(run: Run, callId: string): ToolCall {
  const call = run.calls.get(callId);
  if (call) return call;
  throw new RunnelError(
    'answer_conflict',
    `The run has no call ${JSON.stringify(callId)}. Its waiting_for lists those that it has.`,
  );
}

function conflict({ id }: ToolCall, why: string): RunnelError {
  return new RunnelError('answer_conflict', `The call ${JSON.stringify(id)} ${why}.`);
}

function requireLive(run: Run, call: ToolCall): void {
  if (hasEnded(run.record) || run.cancelling || run.failing)
    throw conflict(call, 'belongs to a run that is over');
}

export function submitToolResult(
  session: Session,
  { run_id, call_id, output, error }: InputOf<'SubmitToolResult'>,
): NewRunEvent[] {
  const run = requireRun(session, run_id);
  if (
    (output === undefined || (output === null && error !== undefined)) ===
    (error === undefined)
  ) {
    throw new RunnelError('invalid_request', 'Give either output or error.');
  }
  const call = requireCall(run, call_id);
  const said = typeof error === 'object' ? (error.message ?? error) : error;
  const message = typeof said === 'string' ? said : sortedJson(said);
  const result = error === undefined ? { output } : { error: { code: 'tool_error', message } };
  if (!takesPostedResult(call)) throw conflict(call, 'does not wait for a result from the caller');
  if (call.result) {
    // A client that repeats an answer may change the order of its keys.
    if (isSameJson(call.result, result, 'any')) return [];
    const isLate = 'error' in call.result && call.result.error.code === 'wait_timeout';
    throw conflict(
      call,
      isLate ? 'was not answered within wait_timeout_ms' : 'has another result already',
    );
  }
  requireLive(run, call);
  return [toolResult(run, call, result)];
}

export function decideApproval(
  session: Session,
  { run_id, call_id, decision, reason }: InputOf<'DecideApproval'>,
): NewRunEvent[] {
  const run = requireRun(session, run_id);
  const call = requireCall(run, call_id);
  const verdict = decision === 'approve' ? 'granted' : 'denied';
  if (call.approval === verdict) return [];
  if (call.approval !== 'requested' || call.result) {
    throw conflict(
      call,
      call.approval && call.approval !== 'requested'
        ? `was ${call.approval} already`
        : 'does not wait for approval',
    );
  }
  requireLive(run, call);
  return [
    { type: `approval.${verdict}`, ...about(run), data: { call_id, name: call.name, reason } },
  ];
}

/** Stops one call, and lets its run go on. */
export function stopCall(run: Run, callId: string): NewRunEvent[] {
  const call = requireCall(run, callId);
  if (!run.open.includes(call) || call.result) return [];
  const message = `This call was stopped by the caller${call.started ? ', and may have partly taken effect' : ' before it ran'}.`;
  return [toolResult(run, call, { error: { code: 'stopped', message } })];
}
