import { ImageDetail, JsonObject, Name, Slug, ToolName } from '@runnel/contracts';
import { check, describeFault } from '@runnel/host';
import { z } from 'zod';
import { ParameterError } from './openai-errors';

const only = <const Value extends string | boolean | number>(
  values: Value[],
  why: string,
): z.ZodOptional<z.ZodLiteral<Value>> =>
  z.literal(values, { error: `cannot be honoured: ${why}` }).optional();
const never = (why: string): z.ZodOptional<z.ZodNever> =>
  z.never({ error: `cannot be honoured: ${why}` }).optional();

const prompt_cache_breakpoint = never('Runnel places the breakpoints').nullable();

// Items are loose, since clients send back the output that they were given, with all its fields.
const Content = z.discriminatedUnion(
  'type',
  [
    z.object({
      type: z.enum(['input_text', 'output_text']),
      text: z.string(),
      prompt_cache_breakpoint,
    }),
    z.object({ type: z.literal('refusal'), refusal: z.string() }),
    z.object({
      type: z.literal('input_image'),
      image_url: z.string({ error: 'is required, as there are no files here' }),
      detail: ImageDetail.nullish(),
      file_id: never('there are no files here').nullable(),
      prompt_cache_breakpoint,
    }),
  ],
  { error: 'cannot be honoured: only text and images are taken' },
);
export type Content = z.infer<typeof Content>;

const Texts = z.array(
  z.object({
    type: z.literal('input_text', { error: 'cannot be honoured: an output is text' }),
    text: z.string(),
    prompt_cache_breakpoint,
  }),
);

export const Item = z.discriminatedUnion(
  'type',
  [
    z
      .object({
        type: z.literal('message').optional(),
        role: z.enum(['user', 'assistant', 'system', 'developer']),
        content: z.union([z.string(), z.array(Content)]),
        phase: never("only a stored response's phase is kept").nullable(),
      })
      .refine(
        ({ role, content }) =>
          role === 'user' ||
          typeof content === 'string' ||
          content.every(({ type }) => type !== 'input_image'),
        { path: ['content'], error: "cannot be honoured: only a user's message can hold an image" },
      ),
    z.object({
      type: z.literal('function_call'),
      call_id: z.string(),
      name: z.string(),
      arguments: z.string(),
      namespace: never('tools have no namespaces').nullable(),
    }),
    z.object({
      type: z.literal('function_call_output'),
      call_id: z.string(),
      output: z.union([z.string(), Texts]),
    }),
  ],
  { error: 'cannot be honoured: an item is a message, a function_call or a function_call_output' },
);
export type Item = z.infer<typeof Item>;

const FUNCTIONS_ONLY = { error: 'cannot be honoured: only function tools are taken' };

export const Metadata = z.record(z.string(), z.string());

export const ResponseRequest = z.strictObject({
  model: z.string().max(256).optional(),
  input: z.union([z.string(), z.array(Item)]),
  instructions: z.string().optional(),
  stream: z.boolean().optional(),
  background: z.boolean().optional(),
  previous_response_id: z.string().max(1024).optional(),
  conversation: z
    .union([z.string(), z.object({ id: z.string() }).transform(({ id }) => id)])
    .optional(),
  tools: z
    .array(
      z.strictObject({
        type: z.literal('function', FUNCTIONS_ONLY),
        name: ToolName,
        description: z.string().nullish(),
        parameters: JsonObject.nullish(),
        strict: z.boolean().nullish(),
        defer_loading: only([false], 'every tool is offered from the start'),
        async: only([false], 'a response ends at a call'),
        allowed_callers: never('only the model calls a tool').nullable(),
        output_schema: never('an output is text').nullable(),
      }),
    )
    .optional(),
  tool_choice: z
    .union([
      z.enum(['auto', 'none', 'required']),
      z.object({ type: z.literal('function', FUNCTIONS_ONLY), name: z.string() }),
    ])
    .optional(),
  parallel_tool_calls: z.boolean().optional(),
  text: z
    .strictObject({
      format: z
        .discriminatedUnion('type', [
          z.strictObject({ type: z.enum(['text', 'json_object']) }),
          z.strictObject({
            type: z.literal('json_schema'),
            schema: JsonObject,
            name: Slug.optional(),
            description: z.string().nullish(),
            strict: z.boolean().nullish(),
          }),
        ])
        .optional(),
      verbosity: only(['medium'], 'not every provider has it'),
    })
    .optional(),
  reasoning: z
    .strictObject({
      effort: z.enum(['none', 'minimal', 'low', 'medium', 'high']).nullish(),
      summary: never('a response here holds no reasoning').nullable(),
    })
    .optional(),
  max_output_tokens: z.int().min(1).optional(),
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  metadata: Metadata.optional(),
  user: Name.optional(),
  safety_identifier: Name.optional(),
  prompt_cache_key: Name.optional(),
  stream_options: z
    .strictObject({ include_obfuscation: only([false], 'deltas are not padded') })
    .optional(),
  store: only([true], 'every response is stored; delete it afterwards'),
  truncation: only(['disabled'], 'history is sent whole'),
  service_tier: only(['auto', 'default'], 'there are no tiers'),
  top_logprobs: only([0], 'there are no logprobs'),
  include: z
    .array(z.never({ error: 'cannot be honoured: there is nothing more to include' }))
    .optional(),
  max_tool_calls: never('there are no built-in tools'),
  prompt: never("use an agent's prompt"),
});
export type ResponseRequest = z.infer<typeof ResponseRequest>;

/** As at OpenAI, a null parameter is one that was left out. */
export function parseParameters<Value>(schema: z.ZodType<Value>, body: JsonObject): Value {
  const result = check(
    schema,
    Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null)),
  );
  if ('value' in result) return result.value;
  throw new ParameterError(result.path.map(String).join('.'), describeFault(result));
}
