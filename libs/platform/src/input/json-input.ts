import { messageOf, RunnelError, type Config, type JsonObject } from '@runnel/contracts';
import { isObject } from '@runnel/domain';
import { decodeText } from './decode-text';

type Bounds = Pick<Config['limits'], 'json_depth' | 'json_values'>;

/** Reads a request body. An empty one is an empty object, whatever its content type says. */
export function parseJsonBody(body: unknown, contentType = '', bounds: Bounds): JsonObject {
  if (!(body instanceof Uint8Array) || body.length === 0) return {};
  const charset = /charset="?([\w-]+)/i.exec(contentType)?.[1];
  const text = decodeText(body, charset);
  if (text === undefined) {
    throw new RunnelError(
      'invalid_request',
      `The body is not valid ${charset ?? 'UTF-8'}. Send it as UTF-8.`,
    );
  }
  // Parsing millions of brackets would take far more memory than their text.
  if (text.length > 65_536) requireShape(text, bounds);
  let value: unknown;
  try {
    value = JSON.parse(text.trim() || '{}');
  } catch (error) {
    // V8 may quote the body, which can hold a secret.
    const where = /at position \d+.*/.exec(messageOf(error))?.[0];
    throw new RunnelError(
      'invalid_request',
      `The body is not valid JSON${where ? ` ${where}` : ''}.`,
    );
  }
  if (!isObject(value)) throw new RunnelError('invalid_request', 'The body must be a JSON object.');
  return value;
}

/** Bounds the depth and the count, and turns each lone surrogate, in a key too, into U+FFFD. */
export function cleanJson(
  value: unknown,
  bounds: Bounds,
  depth = 1,
  seen = { values: 0 },
): unknown {
  requireWithin(bounds, typeof value === 'object' && value ? depth : 0, seen.values++);
  if (typeof value === 'string') return value.toWellFormed();
  if (typeof value === 'number' && !Number.isFinite(value)) {
    throw new RunnelError(
      'invalid_request',
      'A number is too large for JSON. Send it as a string.',
    );
  }
  if (typeof value !== 'object' || value === null) return value;

  if (Array.isArray(value)) return value.map((item) => cleanJson(item, bounds, depth + 1, seen));
  const cleaned: JsonObject = {};
  for (const [key, item] of Object.entries(value)) {
    if (key === '__proto__') {
      throw new RunnelError('invalid_request', 'The key "__proto__" cannot be kept. Rename it.');
    }
    cleaned[key.toWellFormed()] = cleanJson(item, bounds, depth + 1, seen);
  }
  return cleaned;
}

function requireWithin({ json_depth, json_values }: Bounds, depth: number, values: number): void {
  if (depth > json_depth)
    throw new RunnelError(
      'invalid_request',
      `The JSON depth is over ${json_depth} levels. Flatten it.`,
    );
  if (values > json_values)
    throw new RunnelError(
      'payload_too_large',
      `The request has over ${json_values} values (limits.json_values). Send fewer.`,
    );
}

function requireShape(json: string, bounds: Bounds): void {
  let [depth, values, inString] = [0, 0, false];
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (inString) {
      if (char === '\\') at++;
      else if (char === '"') inString = false;
    } else if (char === '"') inString = true;
    else if (char === '[' || char === '{') requireWithin(bounds, ++depth, values);
    else if (char === ',') requireWithin(bounds, depth, ++values);
    else if (char === ']' || char === '}') depth--;
  }
}
