import type { ContentPart, Message as AgUiMessage } from '@ag-ui/core';
import {
  isAttachment,
  isCallersTool,
  isInstruction,
  textOf,
  urlOf,
  type Message,
  type Part,
} from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { resultText, type Run, type Session, type ToolCall } from '@runnel/sessions/domain';
import { answersOf, inputsOf, turnsOf } from '../bridge/chat-history';
import { AgUiRequest, textIn } from './ag-ui-request';

/** What a client holds that a session does not, and that a snapshot must leave in place. */
export interface Held {
  instructions: AgUiMessage[];
  calls: Set<string>;
  /** The id of the client's message, for each call whose result it has. */
  results: Map<string, string>;
}

export function heldIn({ messages }: AgUiRequest): Held {
  return {
    instructions: messages.filter(isInstruction).map((message) => ({
      id: message.id,
      role: message.role as 'system',
      content: textIn(message),
    })),
    calls: new Set(messages.flatMap(({ toolCalls }) => toolCalls?.map(({ id }) => id) ?? [])),
    results: new Map(
      messages.flatMap(({ id, toolCallId }) => (toolCallId ? [[toolCallId, id]] : [])),
    ),
  };
}

export const reasoningIdOf = (messageId: string, part: number): string =>
  `${messageId}_reasoning_${part}`;
export const resultIdOf = (callId: string): string => `result_${callId}`;

/** A client runs a tool of its own as soon as it sees the call, so it sees that only once it is let through. */
export function isShown(
  { options: { tools = [] } }: Run,
  { name, started, result }: ToolCall,
): boolean {
  return (
    Boolean(started ?? result) ||
    !tools.some((tool) => isCallersTool(tool) && 'name' in tool && tool.name === name)
  );
}

function userContent({ content, text }: Message): string | ContentPart[] {
  if (!content.some(isAttachment)) return text;
  return content.flatMap((part): ContentPart[] => {
    if (!isAttachment(part)) return part.type === 'text' ? [{ type: 'text', text: part.text }] : [];
    const source = { type: 'url', value: urlOf(part), mimeType: part.media_type } as const;
    return [{ type: part.type === 'image' ? 'image' : 'document', source }];
  });
}

function assistantMessage(
  id: string,
  content: Part[],
  shows: (callId: string) => boolean,
): AgUiMessage[] {
  const text = textOf(content) + textOf(content, 'refusal');
  const toolCalls = content.flatMap((part) =>
    part.type === 'tool_call' && shows(part.call_id)
      ? {
          id: part.call_id,
          type: 'function' as const,
          function: { name: part.name, arguments: JSON.stringify(part.input ?? {}) },
        }
      : [],
  );
  return text || toolCalls.length > 0
    ? [
        {
          id,
          role: 'assistant',
          ...(text && { content: text }),
          ...(toolCalls.length > 0 && { toolCalls }),
        },
      ]
    : [];
}

function inputMessages(id: string, message: Message): AgUiMessage[] {
  if (message.role === 'assistant') return assistantMessage(id, message.content, () => true);
  const results = message.content.filter((part) => part.type === 'tool_result');
  if (results.length === 0)
    return message.content.length > 0 ? [{ id, role: 'user', content: userContent(message) }] : [];
  return results.map(({ call_id, text }) => ({
    id: results.length === 1 ? id : resultIdOf(call_id),
    role: 'tool',
    toolCallId: call_id,
    content: text,
  }));
}

/** A strict token's context is stored before its message, and is no part of what the user said. */
function withoutContext({ client, messages, requestedAt }: Run, message: Message): Message {
  const last = messages.findLast(({ sequence }) => sequence === requestedAt);
  if (!client?.has_context || last?.id !== message.id) return message;
  const content = message.content.slice(1);
  return { ...message, content, text: textOf(content) };
}

function answerMessages(run: Run, { id, content }: Message, { results }: Held): AgUiMessage[] {
  const calls = content.flatMap((part) =>
    part.type === 'tool_call' ? (run.calls.get(part.call_id) ?? []) : [],
  );
  return [
    ...content.flatMap((part, at): AgUiMessage[] =>
      part.type === 'reasoning' && part.text
        ? [{ id: reasoningIdOf(id, at), role: 'reasoning', content: part.text }]
        : [],
    ),
    ...assistantMessage(id, content, (callId) =>
      calls.some((call) => call.id === callId && isShown(run, call)),
    ),
    ...calls.flatMap(({ id: toolCallId, result }): AgUiMessage[] =>
      result
        ? [
            {
              id: results.get(toolCallId) ?? resultIdOf(toolCallId),
              role: 'tool',
              toolCallId,
              content: resultText(result),
            },
          ]
        : [],
    ),
  ];
}

/** A thread as the client should hold it. The answers of `open` stop at the sequence `upTo`, and no later turn is shown. */
export function agUiMessages(
  session: Session,
  held: Held,
  withUrls: (message: Message) => Message,
  open?: { run: Run; upTo: number },
): AgUiMessage[] {
  const turns = turnsOf(session).filter((run) => !open || run.requestedAt <= open.run.requestedAt);
  return [
    ...held.instructions,
    ...turns.flatMap((run) => [
      ...inputsOf(run).flatMap(({ id, metadata, message }) =>
        inputMessages(id, withoutContext(run, withUrls(message))).map((shown) =>
          isObject(metadata) ? { ...shown, metadata } : shown,
        ),
      ),
      ...answersOf(run)
        .filter(({ sequence }) => run !== open?.run || sequence <= open.upTo)
        .flatMap((message) => answerMessages(run, message, held)),
    ]),
  ];
}
