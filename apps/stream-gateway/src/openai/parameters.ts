import { Hints, JsonObject, Name, Slug } from '@runnel/contracts';
import { check, describeFault } from '@runnel/host';
import { isObject } from '@runnel/json';
import { z } from 'zod';
import { ParameterError } from './openai-errors';

export const only = <const Value extends string | boolean | number>(
  values: Value[],
  why: string,
): z.ZodOptional<z.ZodLiteral<Value>> =>
  z.literal(values, { error: `cannot be honoured: ${why}` }).optional();
export const refused = (why: string): z.ZodOptional<z.ZodNever> =>
  z.never({ error: `cannot be honoured: ${why}` }).optional();

export const Metadata = z.record(z.string(), z.string());

/** The parameters that Responses and Chat Completions share. */
export const SharedParameters = z.object({
  model: z.string().max(256).optional(),
  stream: z.boolean().optional(),
  store: z.boolean().optional(),
  parallel_tool_calls: z.boolean().optional(),
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  metadata: Metadata.optional(),
  user: Name.optional(),
  safety_identifier: Name.optional(),
  prompt_cache_key: Name.optional(),
  ...Hints.pick({
    service_tier: true,
    prompt_cache_retention: true,
    presence_penalty: true,
    frequency_penalty: true,
  }).shape,
});
export type SharedParameters = z.infer<typeof SharedParameters>;

export const JsonSchemaFormat = z.object({
  schema: JsonObject,
  name: Slug.optional(),
  description: z.string().nullish(),
  strict: z.boolean().nullish(),
});
export type JsonSchemaFormat = z.infer<typeof JsonSchemaFormat>;

/** As at OpenAI, a null parameter is one that was left out. */
export function parseParameters<Value>(schema: z.ZodType<Value>, body: JsonObject): Value {
  const result = check(
    schema,
    Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null)),
  );
  if ('value' in result) return result.value;
  throw new ParameterError(result.path.map(String).join('.'), describeFault(result));
}

/** The names of the parameters that a schema has dropped, and that ask for something. */
export function unknownIn(given: unknown, known: object | undefined, prefix = ''): string[] {
  const asks = (value: unknown): boolean =>
    Boolean(value) && !(Array.isArray(value) && value.length === 0);
  return isObject(given)
    ? Object.keys(given)
        .filter((name) => !(known && name in known) && asks(given[name]))
        .map((name) => prefix + name)
    : [];
}
