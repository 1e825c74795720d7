import { hash } from 'node:crypto';
import { RunnelError } from '@runnel/contracts';
import { requireRecord } from '@runnel/domain';
import type { Bridge } from '../bridge';
import { inputOf, MESSAGE_LABEL, type ChatRequest, type UiPart } from './chat-request';

/** The run to stream, and the sequence that the client has seen it up to. */
export interface Turn {
  runId: string;
  after?: number;
}

/** The session holds the history, so only the last message is new. An empty session takes them all. */
export async function startTurn(bridge: Bridge, request: ChatRequest): Promise<Turn> {
  const { id, messages, trigger, messageId, agent_id, user_id, ...options } = request;
  const said = messages.at(-1)?.id ?? '';
  await bridge.call(
    'CreateSession',
    { id, agent_id, user_id },
    hash('sha256', JSON.stringify([id, agent_id, user_id])),
  );
  const session = await bridge.session(id);
  const turns = [...session.turns, ...session.queue].filter(({ replaced }) => !replaced);
  const at = turns.findLastIndex(({ record }) => record.labels[MESSAGE_LABEL] === said);
  const isRedo = trigger === 'regenerate-message' || messageId !== undefined;
  const known = turns[at];
  if (known && !isRedo) return { runId: known.record.id };

  // A message that no run began with came with imported history, which is then sent anew.
  const replaced = isRedo ? (known ?? turns[0]) : undefined;
  const isFirst = (turns[0] ?? replaced) === replaced && session.inherited.length === 0;
  const run = {
    on_busy: 'interrupt',
    ...options,
    replaces: replaced?.record.id,
    labels: { [MESSAGE_LABEL]: said },
  } as const;
  const key = hash('sha256', JSON.stringify([said, run.replaces]));
  return {
    runId: (
      await bridge.call(
        'StartRun',
        { session_id: id, ...run, input: inputOf(isFirst ? messages : messages.slice(-1)) },
        key,
      )
    ).id,
  };
}

/** A last message that is the assistant's brings tool results and decisions for the run that waits. */
export async function continueTurn(
  bridge: Bridge,
  sessionId: string,
  parts: UiPart[],
): Promise<Turn> {
  const session = await bridge.session(sessionId);
  const run = [...session.slots].find(({ calls }) =>
    parts.some(({ toolCallId = '' }) => calls.has(toolCallId)),
  );
  if (!run)
    throw new RunnelError(
      'answer_conflict',
      "No run of this chat waits for an answer. The last message must be the user's.",
    );
  const [run_id, after] = [run.record.id, requireRecord(session).sequence];
  for (const { toolCallId: call_id = '', state, output = null, errorText, approval } of parts) {
    const call = run.calls.get(call_id);
    if (call?.approval === 'requested' && approval?.approved !== undefined)
      await bridge.call('DecideApproval', {
        run_id,
        call_id,
        decision: approval.approved ? 'approve' : 'deny',
        reason: approval.reason,
      });
    if (
      call?.started?.runner === 'caller' &&
      !call.result &&
      (state === 'output-available' || state === 'output-error')
    )
      await bridge.call('SubmitToolResult', {
        run_id,
        call_id,
        ...(state === 'output-error' ? { error: errorText ?? 'The tool failed.' } : { output }),
      });
  }
  return { runId: run_id, after };
}
