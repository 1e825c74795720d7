import { RunnelError, type JsonObject } from '@runnel/contracts';
import { requireWithin, type JsonBounds } from './json-shape';
import { isObject } from './merge-patch';

/** Bounds the depth and the count, and turns each lone surrogate, in a key too, into U+FFFD. It changes the value in place. */
export function cleanJson(
  value: unknown,
  bounds: JsonBounds,
  seen = { values: 0 },
  depth = 1,
): unknown {
  const isNested = Array.isArray(value) || isObject(value);
  requireWithin(bounds, isNested ? depth : 0, seen.values++);
  if (typeof value === 'string') return value.toWellFormed();
  const number = JSON.isRawJSON(value) ? Number(value.rawJSON) : value;
  if (typeof number === 'number' && !Number.isFinite(number)) {
    throw new RunnelError(
      'invalid_request',
      'A number is too large for JSON. Send it as a string.',
    );
  }
  if (!isNested) return value;
  if (Array.isArray(value)) {
    for (const [at, item] of value.entries()) value[at] = cleanJson(item, bounds, seen, depth + 1);
    return value;
  }
  const keys = Object.keys(value);
  const cleaned: JsonObject = keys.every((key) => key.isWellFormed()) ? value : {};
  for (const key of keys) {
    if (key === '__proto__')
      throw new RunnelError('invalid_request', 'The key "__proto__" cannot be kept. Rename it.');
    cleaned[key.toWellFormed()] = cleanJson(value[key], bounds, seen, depth + 1);
  }
  return cleaned;
}
