import { isAttachment, urlOf, type JsonObject, type Message, type Part } from '@runnel/contracts';
import { isAtRest, type Run, type Session, type ToolCall } from '@runnel/sessions/domain';
import { MESSAGE_LABEL } from './chat-request';

function toolState({ id, approval, result }: ToolCall): JsonObject {
  if (approval === 'requested') return { state: 'approval-requested', approval: { id } };
  if (approval === 'denied') return { state: 'output-denied', approval: { id, approved: false } };
  if (!result) return { state: 'input-available' };
  return 'error' in result
    ? { state: 'output-error', errorText: result.error.message }
    : { state: 'output-available', output: result.output };
}

function uiPart(part: Part, { calls }: Run): JsonObject[] {
  if (part.type === 'tool_result') return [];
  if (isAttachment(part))
    return [
      {
        type: 'file',
        mediaType: part.media_type ?? 'image/*',
        url: urlOf(part.data ? { ...part, url: undefined } : part),
        ...('filename' in part && { filename: part.filename }),
      },
    ];
  if (part.type !== 'tool_call')
    return part.text
      ? [{ type: part.type === 'reasoning' ? part.type : 'text', text: part.text }]
      : [];
  const call = calls.get(part.call_id);
  return call
    ? [{ type: `tool-${part.name}`, toolCallId: call.id, input: call.input, ...toolState(call) }]
    : [];
}

/** A chat's history, for `useChat` to start from. An answer that is being written comes by resuming. */
export function uiMessages(
  { turns, queue }: Session,
  withUrls: (message: Message) => Message,
): JsonObject[] {
  return [...turns, ...queue]
    .filter(({ replaced }) => !replaced)
    .flatMap((run) => {
      const { record, messages, requestedAt } = run;
      const { given = [], own = [] } = Object.groupBy(messages, ({ sequence }) =>
        sequence === requestedAt ? 'given' : 'own',
      );
      // A run is one answer on the page, so input that it took later stands before that answer.
      const later = [...own, ...run.inbox].filter(({ role }) => role === 'user');
      const inputs = [...given, ...later].map(withUrls).map(({ id, role, content }, at) => ({
        id: at === given.length - 1 ? (record.labels[MESSAGE_LABEL] ?? id) : id,
        role,
        parts: content.flatMap((part) => uiPart(part, run)),
      }));
      const steps = isAtRest(run) ? own.filter(({ role }) => role === 'assistant') : [];
      const parts = steps.flatMap(({ content }) => [
        { type: 'step-start' },
        ...content.flatMap((part) => uiPart(part, run)),
      ]);
      return [...inputs, { id: record.id, role: 'assistant', parts }].filter(
        (message) => message.parts.length > 0,
      );
    });
}
