import {
  JsonObject,
  Name,
  RunnelError,
  ToolName,
  type InputMessage,
  type InputPart,
} from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { z } from 'zod';
import { attachmentPart } from '../bridge/attachment-parts';
import type { PageCall } from '../bridge/chat-answers';
import type { PageMessage } from '../bridge/chat-turns';

const Source = z.object({ type: z.string(), value: z.string(), mimeType: z.string().optional() });

// Loose, since a client sends back every message that it holds. Clients before 1.0 send `binary` parts.
const ContentPart = z.object({
  type: z.string(),
  text: z.string().optional(),
  source: Source.optional(),
  mimeType: z.string().optional(),
  url: z.string().optional(),
  data: z.string().optional(),
  filename: z.string().optional(),
});

const AgUiMessage = z.object({
  id: z.string().max(256),
  role: z.string(),
  content: z.union([z.string(), z.array(ContentPart), JsonObject]).nullish(),
  toolCalls: z
    .array(
      z.object({ id: z.string(), function: z.object({ name: z.string(), arguments: z.string() }) }),
    )
    .nullish(),
  toolCallId: z.string().nullish(),
  error: z.string().nullish(),
  metadata: z.unknown().optional(),
});
type AgUiMessage = z.infer<typeof AgUiMessage>;

const Resume = z.object({
  interruptId: z.string(),
  status: z.enum(['resolved', 'cancelled']),
  payload: z.unknown().optional(),
});

export const AgUiRequest = z.object({
  threadId: Name,
  runId: z.string().max(256),
  messages: z.array(AgUiMessage),
  tools: z
    .array(
      z.object({
        name: ToolName,
        description: z.string().nullish(),
        parameters: JsonObject.nullish(),
      }),
    )
    .nullish(),
  context: z.array(z.object({ description: z.string(), value: z.string() })).nullish(),
  state: z.unknown().optional(),
  forwardedProps: z.unknown().optional(),
  resume: z.array(Resume).nullish(),
});
export type AgUiRequest = z.infer<typeof AgUiRequest>;

export function textIn({ content }: AgUiMessage): string {
  if (Array.isArray(content)) return content.map(({ text = '' }) => text).join('');
  return typeof content === 'string' ? content : '';
}

function partOf({
  type,
  text = '',
  source,
  filename,
  ...binary
}: z.infer<typeof ContentPart>): InputPart {
  if (type === 'text') return { type, text };
  if (source?.type === 'file') return attachmentPart({ file_id: source.value });
  const mediaType = source?.mimeType ?? binary.mimeType ?? (type === 'document' ? undefined : type);
  const data = source?.type === 'data' ? source.value : binary.data;
  const url =
    data === undefined ? (source?.value ?? binary.url) : `data:${mediaType};base64,${data}`;
  return attachmentPart({ url, mediaType, filename });
}

function inputOf(message: AgUiMessage): InputMessage {
  const { role, content, toolCalls, toolCallId, error } = message;
  const text = textIn(message);
  if (role === 'tool')
    return {
      role: 'user',
      content: [
        {
          type: 'tool_result',
          call_id: toolCallId ?? '',
          text: error ?? text,
          is_error: error != null,
        },
      ],
    };
  if (role === 'user')
    return {
      role,
      content: Array.isArray(content) ? content.map(partOf) : [{ type: 'text', text }],
    };
  const calls = (toolCalls ?? []).map(
    ({ id, function: { name, arguments: given } }): InputPart => ({
      type: 'tool_call',
      call_id: id,
      name,
      text: given,
    }),
  );
  return {
    role: 'assistant',
    content: [...(text ? [{ type: 'text', text } as const] : []), ...calls],
  };
}

export function pageMessagesOf({ messages }: AgUiRequest): PageMessage[] {
  return messages
    .filter(({ role }) => role === 'user' || role === 'assistant' || role === 'tool')
    .map((message) => ({
      id: message.id,
      role: message.role,
      metadata: message.metadata,
      input: () => [inputOf(message)],
    }));
}

function decisionOf({ status, payload }: z.infer<typeof Resume>): PageCall['decision'] {
  if (status === 'cancelled') return { approved: false };
  const { approved = payload, reason } = isObject(payload) ? payload : ({} as JsonObject);
  if (typeof approved === 'boolean')
    return { approved, reason: typeof reason === 'string' ? reason : undefined };
  throw new RunnelError(
    'invalid_request',
    'The payload of a resolved interrupt must be {"approved": true} or {"approved": false}.',
  );
}

/** Every call that the client holds or is asked about, with its answers. */
export function pageCallsOf({ messages, resume }: AgUiRequest): PageCall[] {
  const calls = new Map<string, PageCall>();
  for (const message of messages) {
    const { toolCalls, toolCallId, error } = message;
    for (const { id } of toolCalls ?? []) calls.set(id, { id, isStarted: false });
    if (message.role === 'tool' && toolCallId)
      calls.set(toolCallId, {
        id: toolCallId,
        isStarted: true,
        result: error == null ? { output: textIn(message) } : { error },
      });
  }
  for (const entry of resume ?? []) {
    const id = entry.interruptId;
    calls.set(id, { id, isStarted: false, ...calls.get(id), decision: decisionOf(entry) });
  }
  return [...calls.values()];
}
