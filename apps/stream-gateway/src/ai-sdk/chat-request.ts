import { isFileType, Name, RunOptions, type InputMessage, type InputPart } from '@runnel/contracts';
import { z } from 'zod';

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

const UiMessage = z
  .object({
    id: z.string().max(256),
    role: z.enum(['user', 'assistant'], {
      error: 'must be user or assistant; a system prompt is the option "system"',
    }),
    parts: z.array(UiPart).max(10_000),
  })
  .refine(
    ({ role, parts }) =>
      role !== 'user' ||
      parts.every(
        ({ type, mediaType = 'image' }) =>
          type !== 'file' || mediaType.startsWith('image') || isFileType(mediaType),
      ),
    {
      path: ['parts'],
      error: "can hold only files whose mediaType is an image's, a PDF's or a text's",
    },
  );
export type UiMessage = z.infer<typeof UiMessage>;

/** Whatever else the transport's `body` holds is the run's options. */
export const ChatRequest = RunOptions.extend({
  id: Name,
  messages: z.array(UiMessage).min(1),
  trigger: z.enum(['submit-message', 'regenerate-message']).optional(),
  messageId: z.string().optional(),
  agent_id: Name.optional(),
  user_id: Name.optional(),
});
export type ChatRequest = z.infer<typeof ChatRequest>;

/** The label under which a run keeps the id of the client's message. */
export const MESSAGE_LABEL = 'ai_sdk.message';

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
  role: UiMessage['role'],
): InputPart[] {
  if (type === 'text') return [{ type, text }];
  if (type === 'file' && role === 'user')
    return [
      mediaType.startsWith('image')
        ? { type: 'image', url }
        : { type, url, media_type: mediaType, filename },
    ];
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
export function inputOf(messages: UiMessage[]): InputMessage[] {
  return messages.flatMap(({ role, parts }) => {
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
  });
}
