import { hash } from 'node:crypto';
import { hasCode, RunnelError, textOf, type Part } from '@runnel/contracts';
import { requireRecord, type Run, type Session } from '@runnel/sessions/domain';
import type { Bridge } from '../bridge';
import {
  inputOf,
  MESSAGE_LABEL,
  type ChatRequest,
  type UiMessage,
  type UiPart,
} from './chat-request';

/** The run to stream, and the sequence that the client has seen it up to. */
export interface Turn {
  runId: string;
  after?: number;
}

/** The key of a run's metadata under which it keeps the ids of the history that it brought in. */
const IMPORTED_IDS = 'ai_sdk.imported';

/** A page asks about its chat before the first message has made it. */
export function chatOf(bridge: Bridge, id: string): Promise<Session | undefined> {
  return bridge.session(id).catch((error: unknown) => {
    if (hasCode(error, 'session_not_found')) return undefined;
    throw error;
  });
}

/** The session holds the history, so only the last message is new. An empty session takes them all. */
export async function startTurn(bridge: Bridge, request: ChatRequest): Promise<Turn> {
  const { id, messages, trigger, messageId, agent_id, user_id, ...options } = request;
  const said = messages.at(-1)?.id ?? '';
  const session = await openChat(bridge, { id, agent_id, user_id });

  const isSaid = ({ record }: Run): boolean => record.labels[MESSAGE_LABEL] === said;
  const turns = [...session.turns, ...session.queue].filter(({ replaced }) => !replaced);
  const known = turns.findLast(isSaid);
  const isRedo = trigger === 'regenerate-message' || messageId !== undefined;
  if (known && !isRedo) return { runId: known.record.id };

  // A message that the session has never had was lost or refused on its way, and is simply the next.
  const [first] = turns;
  const replaced = known ?? (isRedo && first && broughtIn(first, messages) ? first : undefined);
  const isFirst = (first ?? replaced) === replaced && session.inherited.length === 0;
  const sent = isFirst ? messages : messages.slice(-1);
  const run = {
    on_busy: 'interrupt',
    ...options,
    replaces: replaced?.record.id,
    labels: { [MESSAGE_LABEL]: said },
    metadata:
      sent.length > 1
        ? { [IMPORTED_IDS]: sent.slice(0, -1).map((message) => message.id) }
        : undefined,
  } as const;
  // Another tab may have replaced this message since it was first sent, which makes it a new command.
  const earlier = [...session.runs.values()].filter((one) => one.replaced && isSaid(one)).length;
  const key = hash(
    'sha256',
    JSON.stringify([said, run.replaces, ...(earlier > 0 ? [earlier] : [])]),
  );
  const started = await bridge.call(
    'StartRun',
    { session_id: id, ...run, input: inputOf(sent) },
    { key },
  );
  return { runId: started.id };
}

/** A key may post into a chat that a user's token made, though it could not create that id. */
async function openChat(
  bridge: Bridge,
  fields: { id: string; agent_id?: string; user_id?: string },
): Promise<Session> {
  const { id, agent_id, user_id } = fields;
  await bridge
    .call('CreateSession', fields, { key: hash('sha256', JSON.stringify([id, agent_id, user_id])) })
    .catch((error: unknown) => {
      if (!hasCode(error, 'session_exists') || user_id !== undefined) throw error;
    });
  return bridge.session(id);
}

/** Whether the last of these messages came in with a chat's first run, as history from elsewhere. */
function broughtIn({ record, messages: own, requestedAt }: Run, messages: UiMessage[]): boolean {
  const said = messages.at(-1)?.id;
  const given = own.filter(({ sequence }) => sequence === requestedAt);
  const ids = record.metadata[IMPORTED_IDS];
  if (given.some(({ id }) => id === said)) return true;
  if (Array.isArray(ids)) return ids.includes(said);
  // Version 0.1.0 kept no ids, so there the texts must match.
  const texts = inputOf(messages).map(({ content }) =>
    typeof content === 'string' ? content : textOf(content as Part[]),
  );
  return texts.length < given.length && texts.every((text, at) => text === given[at]?.text);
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
  const run_id = run.record.id;
  const after = requireRecord(session).sequence;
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
