import { z } from 'zod';

export type JsonSchema = z.core.JSONSchema.JSONSchema;

export const REF_PREFIX = '#/components/schemas/';

export interface Converted<Name extends string> {
  schemas: Record<Name, JsonSchema>;
  /** The named schemas that `schemas` refer to. */
  components: Record<string, JsonSchema>;
}

/** Converts schemas together, so that what they share becomes one component. */
export function toJsonSchemas<Name extends string>(
  schemas: Record<Name, z.ZodType>,
  target: 'draft-2020-12' | 'draft-07' = 'draft-2020-12',
): Converted<Name> {
  // As input, a response stays open to fields that a later release adds.
  const whole = z.toJSONSchema(z.object(schemas), {
    io: 'input',
    target,
    override: ({ jsonSchema }) => {
      if (jsonSchema.format) delete jsonSchema.pattern;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
    },
  });
  const text = JSON.stringify(whole).replace(/#\/(\$defs|definitions)\//g, REF_PREFIX);
  const { properties, $defs, definitions } = JSON.parse(text) as JsonSchema;
  const components = ($defs ?? definitions ?? {}) as Record<string, JsonSchema>;
  for (const component of Object.values(components)) delete component.id;
  return { schemas: properties as Record<Name, JsonSchema>, components };
}

export function propertiesOf(schema: JsonSchema): [string, JsonSchema][] {
  return Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>);
}

export function refName({ $ref }: JsonSchema): string | undefined {
  return $ref?.slice(REF_PREFIX.length);
}

/** An RPC that answers with a named resource wraps it in a field of this name. */
export function resourceField(output: z.ZodType): string | undefined {
  return output
    .meta()
    ?.id?.replace(/(?<=.)[A-Z]/g, '_$&')
    .toLowerCase();
}
