import {
  Hints,
  ImageDetail,
  JsonObject,
  ReasoningEffort,
  type InputMessage,
  type InputPart,
} from '@runnel/contracts';
import { z } from 'zod';
import { attachmentPart, resultParts } from '../../bridge/attachment-parts';
import { customArguments, flatName } from '../client-tools';
import { JsonSchemaFormat, only, refused, SharedParameters, unknownIn } from '../parameters';
import type { Asked } from '../run-options';

const Text = z.object({
  type: z.literal('text', { error: 'cannot be honoured: this message holds only text' }),
  text: z.string(),
});
const Texts = z.union([z.string(), z.array(Text)]);

const UserPart = z.discriminatedUnion(
  'type',
  [
    Text,
    z.object({
      type: z.literal('image_url'),
      image_url: z.union([
        z.string().transform((url) => ({ url, detail: undefined })),
        z.object({ url: z.string(), detail: ImageDetail.nullish() }),
      ]),
    }),
    z.object({
      type: z.literal('file'),
      file: z.object({
        file_data: z.string().optional(),
        file_id: z.string().optional(),
        filename: z.string().optional(),
      }),
    }),
  ],
  { error: 'cannot be honoured: only text, images and files are taken' },
);

const Call = z.union([
  z.object({
    id: z.string(),
    function: z.object({ name: z.string(), arguments: z.string().default('') }),
  }),
  z.object({ id: z.string(), custom: z.object({ name: z.string(), input: z.string() }) }),
]);

// Messages are loose, since clients send back the answers that they were given, with all their fields.
const ChatMessage = z.discriminatedUnion(
  'role',
  [
    z.object({ role: z.enum(['system', 'developer']), content: Texts }),
    z.object({ role: z.literal('user'), content: z.union([z.string(), z.array(UserPart)]) }),
    z.object({
      role: z.literal('assistant'),
      content: z
        .union([
          z.string(),
          z.array(z.object({ text: z.string().optional(), refusal: z.string().optional() })),
        ])
        .nullish(),
      refusal: z.string().nullish(),
      tool_calls: z.array(Call).nullish(),
    }),
    z.object({
      role: z.literal('tool'),
      tool_call_id: z.string(),
      content: z.union([z.string(), z.array(UserPart)]),
    }),
  ],
  { error: 'must be system, developer, user, assistant or tool' },
);
type ChatMessage = z.infer<typeof ChatMessage>;

const ToolName = z.string().min(1).max(256);
const Named = z.union([
  z.object({ function: z.object({ name: z.string() }) }).transform((tool) => tool.function.name),
  z.object({ custom: z.object({ name: z.string() }) }).transform((tool) => tool.custom.name),
]);

const ChatTool = z.discriminatedUnion(
  'type',
  [
    z.object({
      type: z.literal('function'),
      function: z.object({
        name: ToolName,
        description: z.string().nullish(),
        parameters: JsonObject.nullish(),
        strict: z.boolean().nullish(),
      }),
    }),
    z.object({
      type: z.literal('custom'),
      custom: z.object({
        name: ToolName,
        description: z.string().nullish(),
        format: z
          .object({ grammar: z.object({ syntax: z.string(), definition: z.string() }).optional() })
          .nullish(),
      }),
    }),
  ],
  { error: 'cannot be honoured: a tool is a function or a custom tool' },
);

export const CompletionRequest = SharedParameters.extend({
  messages: z.array(ChatMessage).min(1),
  tools: z.array(ChatTool).max(128).optional(),
  tool_choice: z
    .union([
      z.enum(['auto', 'none', 'required']).transform((mode) => ({ mode })),
      Named.transform((name) => ({ mode: 'required' as const, name })),
      z
        .object({
          allowed_tools: z.object({
            mode: z.enum(['auto', 'required']),
            tools: z.array(Named).max(128),
          }),
        })
        .transform(({ allowed_tools: { mode, tools } }) => ({ mode, among: tools })),
    ])
    .optional(),
  response_format: z
    .discriminatedUnion('type', [
      z.object({ type: z.enum(['text', 'json_object']) }),
      z.object({ type: z.literal('json_schema'), json_schema: JsonSchemaFormat }),
    ])
    .optional(),
  max_tokens: z.int().min(1).optional(),
  max_completion_tokens: z.int().min(1).optional(),
  stop: z.union([z.string(), z.array(z.string())]).optional(),
  seed: z.int().optional(),
  reasoning_effort: ReasoningEffort.optional(),
  ...Hints.pick({ verbosity: true, logit_bias: true }).shape,
  web_search_options: z.object({}).optional(),
  stream_options: z.object({ include_usage: z.boolean().nullish() }).optional(),
  n: only([1], 'a call gives one answer'),
  modalities: z
    .array(z.literal('text', { error: 'cannot be honoured: an answer is text' }))
    .optional(),
  functions: refused('use tools'),
  function_call: refused('use tool_choice'),
});
export type CompletionRequest = z.infer<typeof CompletionRequest>;

export function askedIn(request: CompletionRequest, body: JsonObject): Asked {
  const {
    tools,
    tool_choice,
    response_format: format,
    reasoning_effort: value,
    verbosity,
    logit_bias,
    stop = [],
  } = request;
  const stops = [stop].flat().filter(Boolean);
  return {
    ...request,
    tools: tools?.map((tool) =>
      tool.type === 'function'
        ? tool.function
        : { ...tool.custom, custom: true, grammar: tool.custom.format?.grammar },
    ),
    webSearch: request.web_search_options && { type: 'web_search' },
    choice: tool_choice,
    format:
      format?.type === 'json_schema'
        ? format.json_schema
        : format?.type === 'json_object'
          ? format.type
          : undefined,
    max_output_tokens: request.max_completion_tokens ?? request.max_tokens,
    stop: stops.length > 0 ? stops : undefined,
    effort: value && { value, parameter: 'reasoning_effort' },
    hints: {
      verbosity,
      logit_bias: Object.keys(logit_bias ?? {}).length > 0 ? logit_bias : undefined,
    },
    isLive: request.stream ?? false,
    ignored: [
      ...unknownIn(body, request),
      ...unknownIn(body.web_search_options, {}, 'web_search_options.'),
    ],
  };
}

function partOf(part: z.infer<typeof UserPart>): InputPart {
  if (part.type === 'text') return part;
  if (part.type === 'image_url')
    return { type: 'image', url: part.image_url.url, detail: part.image_url.detail ?? undefined };
  return attachmentPart({ ...part.file, url: part.file.file_data });
}

const partsOf = (content: string | z.infer<typeof UserPart>[]): InputPart[] =>
  typeof content === 'string' ? [{ type: 'text', text: content }] : content.map(partOf);

function inputMessage(message: ChatMessage): InputMessage[] {
  if (message.role === 'user') return [{ role: 'user', content: partsOf(message.content) }];
  if (message.role === 'tool')
    return [{ role: 'user', content: resultParts(message.tool_call_id, partsOf(message.content)) }];
  if (message.role !== 'assistant') return [];
  const { content, refusal, tool_calls } = message;
  const text =
    (Array.isArray(content)
      ? content.map((part) => part.text ?? part.refusal ?? '').join('')
      : content) ?? refusal;
  const calls = (tool_calls ?? []).map((call): InputPart => ({
    type: 'tool_call',
    call_id: call.id,
    ...('function' in call
      ? { name: flatName(call.function), text: call.function.arguments }
      : { name: flatName(call.custom), text: customArguments(call.custom.input) }),
  }));
  return [
    { role: 'assistant', content: [...(text ? [{ type: 'text', text } as const] : []), ...calls] },
  ];
}

export function messagesIn({ messages }: CompletionRequest): {
  input: InputMessage[];
  system: string;
} {
  const instructions = messages.flatMap((message) =>
    message.role === 'system' || message.role === 'developer' ? [message.content] : [],
  );
  return {
    input: messages.flatMap(inputMessage),
    system: instructions
      .flat()
      .map((part) => (typeof part === 'string' ? part : part.text))
      .join('\n\n'),
  };
}
