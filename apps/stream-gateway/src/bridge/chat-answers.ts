import { RunnelError } from '@runnel/contracts';
import { requireRecord } from '@runnel/sessions/domain';
import { Bridge } from './bridge';
import { turnsOf } from './chat-history';
import type { Following } from './follow-run';

/** A tool call as a page holds it, with what the page has to say to it. */
export interface PageCall {
  id: string;
  /** The page knows that the call has been let through. */
  isStarted: boolean;
  decision?: { approved: boolean; reason?: string };
  result?: { output: unknown } | { error: string };
}

/** Passes a page's results and decisions to the run that made the calls, and says where its stream goes on. A repeat is harmless. */
export async function answerCalls(
  bridge: Bridge,
  sessionId: string,
  calls: PageCall[],
): Promise<Following | undefined> {
  const { state, events } = await bridge.journal(sessionId);
  const byId = new Map(calls.map((call) => [call.id, call]));
  const run = turnsOf(state).findLast((one) => one.calls.keys().some((id) => byId.has(id)));
  if (!run) return undefined;
  const run_id = run.record.id;
  const seen = events.findLast(({ type, data, run_id: of }) => {
    const call = of === run_id && 'call_id' in data ? byId.get(data.call_id ?? '') : undefined;
    if (!call) return false;
    if (type === 'tool.started') return call.isStarted;
    const { started, approval } = run.calls.get(call.id) ?? {};
    return type === 'approval.requested' || (type === 'tool.failed' && !started && !approval);
  });
  for (const { id: call_id, decision, result } of byId.values()) {
    const call = run.calls.get(call_id);
    if (decision && call?.approval === 'requested' && !call.result)
      await bridge.call(
        'DecideApproval',
        {
          run_id,
          call_id,
          decision: decision.approved ? 'approve' : 'deny',
          reason: decision.reason,
        },
        { key: null },
      );
    if (result && call?.started?.runner === 'caller' && !call.result)
      await bridge.call('SubmitToolResult', { run_id, call_id, ...result }, { key: null });
  }
  return { runId: run_id, after: seen?.sequence ?? requireRecord(state).sequence };
}

export function nothingWaits(): RunnelError {
  return new RunnelError(
    'answer_conflict',
    "No run of this chat waits for an answer. The last message must be the user's.",
  );
}
