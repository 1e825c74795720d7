import { isObject } from '@runnel/json';
import { z } from 'zod';

const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

export function unwrap(schema: z.core.$ZodType): z.core.$ZodType {
  const { def } = schema._zod;
  return 'innerType' in def ? unwrap(def.innerType as z.core.$ZodType) : schema;
}

/**
 * Reads text from a query, a variable or a file as the type that a schema wants. What does not
 * fit is left for the schema to refuse.
 */
export function coerce(wrapped: z.core.$ZodType, value: unknown): unknown {
  const schema = unwrap(wrapped);
  if (schema instanceof z.ZodUnion) {
    // A misspelt "false" must not pass for a list of one.
    const isWord = typeof value === 'string' && !value.includes(',') && !value.startsWith('["');
    const options = schema.options.filter((option) => !(isWord && option instanceof z.ZodArray));
    const readings = options.map((option) => coerce(option, value));
    return readings.find((reading) => z.safeParse(schema, reading).success) ?? value;
  }
  if (schema instanceof z.ZodArray) {
    const items = typeof value === 'string' ? listIn(value) : value;
    return Array.isArray(items) ? items.map((item) => coerce(schema.element, item)) : value;
  }
  if (isObject(value) && (schema instanceof z.ZodObject || schema instanceof z.ZodRecord)) {
    const entries = Object.entries(value).map(([key, item]) => {
      const field = schema instanceof z.ZodRecord ? schema.valueType : fieldOf(schema, key);
      return [key, field ? coerce(field, item) : item];
    });
    return Object.fromEntries(entries);
  }
  if (typeof value !== 'string') return value;
  if (
    schema instanceof z.ZodNumber &&
    /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i.test(value)
  ) {
    return Number(value);
  }
  if (schema instanceof z.ZodBoolean) return BOOLEANS.get(value.trim().toLowerCase()) ?? value;
  return value;
}

/** Items between commas; or a JSON array, for items that hold commas themselves. */
function listIn(text: string): unknown {
  try {
    if (text.startsWith('["')) return JSON.parse(text);
  } catch {
    // The text is no JSON, so the bracket is part of the first item.
  }
  return text.split(',').map((item) => item.trim());
}

export function fieldOf({ shape }: z.ZodObject, key: string): z.core.$ZodType | undefined {
  return Object.hasOwn(shape, key) ? (shape[key] as z.core.$ZodType) : undefined;
}
