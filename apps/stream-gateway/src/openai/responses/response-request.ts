import type { Caller } from '@runnel/access';
import { Hints, JsonObject, ReasoningEffort } from '@runnel/contracts';
import { z } from 'zod';
import type { ClientTool } from '../client-tools';
import { JsonSchemaFormat, refused, SharedParameters, unknownIn } from '../parameters';
import type { Asked } from '../run-options';
import { Items } from './input-items';

const described = { name: z.string().min(1).max(256), description: z.string().nullish() };

const FunctionTool = z.object({
  type: z.literal('function'),
  ...described,
  parameters: JsonObject.nullish(),
  strict: z.boolean().nullish(),
});
const CustomTool = z.object({
  type: z.literal('custom'),
  ...described,
  format: z.object({ syntax: z.string().optional(), definition: z.string().optional() }).nullish(),
});

const ResponseTool = z.discriminatedUnion(
  'type',
  [
    FunctionTool,
    CustomTool,
    z.object({
      type: z.literal('namespace'),
      ...described,
      tools: z.array(z.discriminatedUnion('type', [FunctionTool, CustomTool])).max(128),
    }),
    z.object({
      type: z.enum([
        'web_search',
        'web_search_2025_08_26',
        'web_search_preview',
        'web_search_preview_2025_03_11',
      ]),
      filters: z.object({ allowed_domains: z.array(z.string()).nullish() }).nullish(),
      external_web_access: z.boolean().nullish(),
    }),
    // Every tool is offered from the start, so there is nothing to search for.
    z.object({ type: z.literal('tool_search') }),
  ],
  {
    error:
      'cannot be honoured: a tool is a function, a custom tool, a namespace of those, or web_search',
  },
);
type ResponseTool = z.infer<typeof ResponseTool>;

export const ResponseRequest = SharedParameters.extend({
  input: Items.default([]),
  instructions: z.string().optional(),
  background: z.boolean().optional(),
  previous_response_id: z.string().max(1024).optional(),
  conversation: z
    .union([z.string(), z.object({ id: z.string() }).transform(({ id }) => id)])
    .optional(),
  tools: z.array(ResponseTool).max(256).optional(),
  tool_choice: z
    .union([
      z.enum(['auto', 'none', 'required']).transform((mode) => ({ mode })),
      z
        .object({
          type: z.literal('allowed_tools'),
          mode: z.enum(['auto', 'none', 'required']).default('auto'),
          tools: z.array(z.object({ name: z.string().optional() })).max(256),
        })
        .transform(({ mode, tools }) => ({ mode, among: tools.flatMap(({ name }) => name ?? []) })),
      z
        .object({ type: z.string(), name: z.string().optional() })
        .transform(({ name }) => ({ mode: 'required' as const, name })),
    ])
    .optional(),
  text: z
    .object({
      format: z
        .discriminatedUnion('type', [
          z.object({ type: z.enum(['text', 'json_object']) }),
          JsonSchemaFormat.extend({ type: z.literal('json_schema') }),
        ])
        .nullish(),
      verbosity: Hints.shape.verbosity.nullable(),
    })
    .optional(),
  reasoning: z
    .object({
      effort: ReasoningEffort.nullish(),
      summary: Hints.shape.reasoning_summary.nullable(),
    })
    .optional(),
  max_output_tokens: z.int().min(1).optional(),
  max_tool_calls: z.int().min(1).optional(),
  truncation: z.enum(['auto', 'disabled']).optional(),
  include: z.array(z.string()).max(64).optional(),
  messages: refused('use input, or /v1/chat/completions'),
  prompt: refused("use an agent's prompt"),
});
export type ResponseRequest = z.infer<typeof ResponseRequest>;

const ENCRYPTED_REASONING = 'reasoning.encrypted_content';

/** Programs written for 0.1.0 take the first item for the message, so reasoning is shown only to a request that asks. */
export function showsReasoning({ reasoning, include, store }: ResponseRequest): boolean {
  return (
    Boolean(reasoning?.summary) ||
    store === false ||
    (include?.includes(ENCRYPTED_REASONING) ?? false)
  );
}

function clientTools(tool: ResponseTool, namespace?: string): ClientTool[] {
  if (tool.type === 'namespace')
    return tool.tools.flatMap((inner) => clientTools(inner, tool.name));
  if (tool.type === 'function') return [{ ...tool, namespace }];
  if (tool.type !== 'custom') return [];
  const { syntax = '', definition } = tool.format ?? {};
  return [
    { ...tool, namespace, custom: true, grammar: definition ? { syntax, definition } : undefined },
  ];
}

export function askedIn(request: ResponseRequest, body: JsonObject, { userId }: Caller): Asked {
  const {
    tools,
    tool_choice,
    text,
    reasoning,
    include = [],
    max_tool_calls,
    stream,
    background,
    truncation,
  } = request;
  const search = tools?.find((tool) => tool.type.startsWith('web_search')) as
    Extract<ResponseTool, { filters?: unknown }> | undefined;
  // No provider's search can be kept off the live web.
  const searches = search && search.external_web_access !== false;
  const format = text?.format;
  return {
    ...request,
    tools: tools?.flatMap((tool) => clientTools(tool)),
    webSearch: searches
      ? {
          type: 'web_search',
          max_uses: max_tool_calls && Math.min(max_tool_calls, 100),
          allowed_domains: search.filters?.allowed_domains ?? undefined,
        }
      : undefined,
    choice: tool_choice,
    format:
      format?.type === 'json_schema'
        ? format
        : format?.type === 'json_object'
          ? format.type
          : undefined,
    effort: reasoning?.effort
      ? { value: reasoning.effort, parameter: 'reasoning.effort' }
      : undefined,
    hints: {
      verbosity: text?.verbosity ?? undefined,
      reasoning_summary: reasoning?.summary ?? undefined,
    },
    isLive: Boolean(stream && !background),
    ignored: [
      ...unknownIn(body, request),
      ...unknownIn(body.text, text, 'text.'),
      ...unknownIn(body.reasoning, reasoning, 'reasoning.'),
      ...include.filter((name) => name !== ENCRYPTED_REASONING).map((name) => `include: ${name}`),
      ...(search && !searches ? ['web_search without external_web_access'] : []),
      ...(truncation === 'disabled' && userId !== undefined ? ['truncation'] : []),
    ],
  };
}
