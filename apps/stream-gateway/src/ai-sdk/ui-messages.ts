import { isAttachment, JsonObject, type Message, type PartOf } from '@runnel/contracts';
import type { Run, Session, ToolCall } from '@runnel/sessions/domain';
import { answersOf, inputsOf, shownUrl, turnsOf } from '../bridge/chat-history';
import { sourcesOf, UiPage } from './ui-page';

interface UiMessage {
  id: string;
  role: string;
  metadata?: unknown;
  parts: JsonObject[];
}

function toolState(run: Run, call: ToolCall, page: UiPage): JsonObject {
  const { id, approval, result } = call;
  if (!result && run.endedAt !== undefined && run.record.status !== 'completed')
    return { state: 'output-error', errorText: 'The run ended before this call did.' };
  if (approval === 'requested' && !result)
    return page.mayDecide(run, id)
      ? { state: 'approval-requested', approval: { id } }
      : { state: 'input-streaming' };
  if (approval === 'denied' && page.showsDenials)
    return { state: 'output-denied', approval: { id, approved: false } };
  if (!result)
    return { state: 'input-available', ...(!page.mayAnswer(call) && { providerExecuted: true }) };
  return 'error' in result
    ? { state: 'output-error', errorText: result.error.message }
    : { state: 'output-available', output: result.output };
}

/** A call that came with the input has only the text of its result, in a later message. */
function givenCall(
  { messages }: Run,
  { call_id: id, name, input }: PartOf<'tool_call'>,
  from: number,
): ToolCall {
  const answer = messages[from + 1]?.content.find(
    (part) => part.type === 'tool_result' && part.call_id === id,
  );
  if (answer?.type !== 'tool_result') return { id, name, input };
  return {
    id,
    name,
    input,
    result: answer.is_error
      ? { error: { code: 'tool_error', message: answer.text } }
      : { output: answer.text },
  };
}

/** `at` is the message's place in its run's input, if it stands there. */
function uiParts(
  run: Run,
  { id, role, content }: Message,
  page: UiPage,
  at?: number,
): JsonObject[] {
  const parts = content.flatMap((part): JsonObject[] => {
    if (part.type === 'tool_result') return [];
    if (isAttachment(part))
      return [
        {
          type: 'file',
          mediaType: part.media_type ?? 'image/*',
          url: shownUrl(part),
          ...('filename' in part && { filename: part.filename }),
        },
      ];
    if (part.type !== 'tool_call')
      return part.text
        ? [{ type: part.type === 'reasoning' ? part.type : 'text', text: part.text }]
        : [];
    const call = at === undefined ? run.calls.get(part.call_id) : givenCall(run, part, at);
    return call
      ? [
          {
            type: `tool-${part.name}`,
            toolCallId: call.id,
            input: call.input,
            ...toolState(run, call, page),
          },
        ]
      : [];
  });
  return role === 'assistant' && parts.length > 0
    ? [{ type: 'step-start' }, ...parts, ...sourcesOf(id, content)]
    : parts;
}

/** A chat's history, for `useChat` to start from. An answer that is being written comes by resuming. */
export function uiMessages(
  session: Session,
  page: UiPage,
  withUrls: (message: Message) => Message,
  replayed: Run | undefined,
): UiMessage[] {
  return turnsOf(session).flatMap((run) => {
    const messages: UiMessage[] = [];
    // A run is one answer on the page, so input that it took later stands before that answer.
    for (const [at, { id, metadata, message }] of inputsOf(run).entries()) {
      const parts = uiParts(run, withUrls(message), page, at);
      const last = messages.at(-1);
      if (last?.id === id) last.parts.push(...parts);
      else messages.push({ id, role: message.role, metadata, parts });
    }
    const parts =
      page.hasTurn(run) && run !== replayed
        ? answersOf(run).flatMap((message) => uiParts(run, message, page))
        : [];
    return [...messages, { id: run.record.id, role: 'assistant', parts }].filter(
      (message) => message.parts.length > 0,
    );
  });
}
