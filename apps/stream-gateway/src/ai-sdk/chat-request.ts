import {
  isFileType,
  Name,
  RunnelError,
  type InputMessage,
  type InputPart,
} from '@runnel/contracts';
import { z } from 'zod';
import { attachmentPart } from '../bridge/attachment-parts';
import type { PageCall } from '../bridge/chat-answers';
import type { PageMessage } from '../bridge/chat-turns';

// Loose, since the client sends back every part that it was given.
const UiPart = z.object({
  type: z.string(),
  text: z.string().optional(),
  url: z.string().optional(),
  mediaType: z.string().optional(),
  filename: z.string().optional(),
  toolCallId: z.string().optional(),
  toolName: z.string().optional(),
  state: z.string().optional(),
  input: z.unknown().optional(),
  output: z.unknown().optional(),
  errorText: z.string().optional(),
  approval: z
    .object({ approved: z.boolean().optional(), reason: z.string().optional() })
    .optional(),
});
export type UiPart = z.infer<typeof UiPart>;

const UiMessage = z.object({
  id: z.string().max(256),
  role: z.enum(['system', 'user', 'assistant']),
  metadata: z.unknown().optional(),
  parts: z.array(UiPart).max(10_000),
});
export type UiMessage = z.infer<typeof UiMessage>;

export const ChatRequest = z.object({
  id: Name,
  messages: z.array(UiMessage).min(1),
  trigger: z.enum(['submit-message', 'regenerate-message']).optional(),
  messageId: z.string().optional(),
  agent_id: Name.optional(),
  user_id: Name.optional(),
  /** From the transport of `runnel-client`, which repeats a request whose answer was lost. */
  request_id: z.unknown().optional(),
});
export type ChatRequest = z.infer<typeof ChatRequest>;

/** Only the new message is held to this. A refused one stays on the page, and comes again with each later one. */
export function requireKnownFiles({ parts }: UiMessage): void {
  const refused = parts.find(
    ({ type, mediaType = 'image' }) =>
      type === 'file' && !mediaType.startsWith('image') && !isFileType(mediaType),
  );
  if (refused)
    throw new RunnelError(
      'invalid_request',
      `A file's mediaType must be an image's, a PDF's or a text's, and not ${JSON.stringify(refused.mediaType?.slice(0, 100))}.`,
    );
}

function inputPart(
  {
    type,
    text = '',
    url,
    mediaType = 'image',
    filename,
    toolCallId: call_id,
    toolName,
    input,
  }: UiPart,
  role: InputMessage['role'],
): InputPart[] {
  if (type === 'text') return [{ type, text }];
  if (type === 'file' && role === 'user') return [attachmentPart({ url, mediaType, filename })];
  return call_id
    ? [
        {
          type: 'tool_call',
          call_id,
          name: toolName ?? type.slice('tool-'.length),
          text: JSON.stringify(input ?? {}),
        },
      ]
    : [];
}

function resultPart({ toolCallId: call_id, state, output = null, errorText }: UiPart): InputPart[] {
  if (!call_id || (state !== 'output-available' && state !== 'output-error')) return [];
  return [
    {
      type: 'tool_result',
      call_id,
      text: errorText ?? (typeof output === 'string' ? output : JSON.stringify(output)),
      is_error: state === 'output-error',
    },
  ];
}

/** An answer of several steps becomes a message for each, with its tools' results after it. */
function inputOf(role: InputMessage['role'], parts: UiPart[]): InputMessage[] {
  const steps: UiPart[][] = [[]];
  for (const part of parts) {
    if (part.type === 'step-start') steps.push([]);
    else steps.at(-1)?.push(part);
  }
  return steps
    .flatMap((step) => [
      { role, content: step.flatMap((part) => inputPart(part, role)) },
      { role: 'user' as const, content: step.flatMap(resultPart) },
    ])
    .filter(({ content }) => content.length > 0);
}

export function pageMessagesOf(messages: UiMessage[]): PageMessage[] {
  return messages.flatMap(({ id, role, metadata, parts }) =>
    role === 'system' ? [] : { id, role, metadata, input: () => inputOf(role, parts) },
  );
}

export function systemIn(messages: UiMessage[]): string {
  return messages
    .flatMap(({ role, parts }) =>
      role === 'system' ? parts.flatMap(({ text }) => text ?? []) : [],
    )
    .join('\n\n');
}

/** The calls of an answer that ends in calls. Any other answer has nothing that a run could wait for. */
export function pageCallsOf({ parts }: UiMessage): PageCall[] {
  const lastStep = parts.slice(parts.findLastIndex(({ type }) => type === 'step-start') + 1);
  if (!lastStep.some(({ toolCallId }) => toolCallId)) return [];
  return parts.flatMap(
    ({ toolCallId: id, state = '', output = null, errorText = 'The tool failed.', approval }) =>
      id
        ? {
            id,
            isStarted: state === 'input-available' || state.startsWith('output-'),
            ...(approval?.approved !== undefined && {
              decision: { approved: approval.approved, reason: approval.reason },
            }),
            ...(state === 'output-available' && { result: { output } }),
            ...(state === 'output-error' && { result: { error: errorText } }),
          }
        : [],
  );
}
