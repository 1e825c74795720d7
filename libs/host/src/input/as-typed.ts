import { z } from 'zod';
import { fieldOf, unwrap } from './coerce';

/** These name types of events, which have no capitals. */
const EVENT_TYPE_FIELDS = ['action', 'type'];

const inSmallLetters = (value: unknown): unknown =>
  typeof value === 'string' ? value.toLowerCase() : value;

/** Reads the filters of a query as people type them: a date for its first moment in UTC, and a word in any case. */
export function asTyped(
  schema: z.ZodObject,
  input: Record<string, unknown>,
): Record<string, unknown> {
  const entries = Object.entries(input).map(([key, value]): [string, unknown] => {
    const field = fieldOf(schema, key);
    if (EVENT_TYPE_FIELDS.includes(key))
      return [key, Array.isArray(value) ? value.map(inSmallLetters) : inSmallLetters(value)];
    return [key, field ? loosen(field, value) : value];
  });
  return Object.fromEntries(entries);
}

function loosen(wrapped: z.core.$ZodType, value: unknown): unknown {
  const schema = unwrap(wrapped);
  if (schema instanceof z.ZodArray && Array.isArray(value))
    return value.map((item) => loosen(schema.element, item));
  if (typeof value !== 'string' || value.length > 64) return value;
  if (schema instanceof z.ZodISODateTime && /^\d{4}-\d\d-\d\d$/.test(value.trim()))
    return `${value.trim()}T00:00:00Z`;
  const word = value.trim().toLowerCase();
  return schema instanceof z.ZodEnum && schema.options.includes(word) ? word : value;
}
