import { messageOf, RunnelError, type JsonObject } from '@runnel/contracts';
import { isObject } from '@runnel/domain';
import { decodeText } from './decode-text';

/** Reads a request body. An empty one is an empty object, whatever its content type says. */
export function parseJsonBody(body: unknown, contentType = '', maxDepth: number): JsonObject {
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
  if (text.length > 65_536 && depthOf(text) > maxDepth) throw tooDeep(maxDepth);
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

/** Bounds the depth, and turns each lone surrogate, in a key too, into U+FFFD. */
export function cleanJson(value: unknown, maxDepth: number, depth = 1): unknown {
  if (typeof value === 'string') return value.toWellFormed();
  if (typeof value === 'number' && !Number.isFinite(value)) {
    throw new RunnelError(
      'invalid_request',
      'A number is too large for JSON. Send it as a string.',
    );
  }
  if (typeof value !== 'object' || value === null) return value;
  if (depth > maxDepth) throw tooDeep(maxDepth);
  if (Array.isArray(value)) return value.map((item) => cleanJson(item, maxDepth, depth + 1));
  const cleaned: JsonObject = {};
  for (const [key, item] of Object.entries(value)) {
    if (key === '__proto__') {
      throw new RunnelError('invalid_request', 'The key "__proto__" cannot be kept. Rename it.');
    }
    cleaned[key.toWellFormed()] = cleanJson(item, maxDepth, depth + 1);
  }
  return cleaned;
}

function tooDeep(maxDepth: number): RunnelError {
  return new RunnelError(
    'invalid_request',
    `The JSON depth is over ${maxDepth} levels. Flatten it.`,
  );
}

function depthOf(json: string): number {
  let [depth, deepest, inString] = [0, 0, false];
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (inString) {
      if (char === '\\') at++;
      else if (char === '"') inString = false;
    } else if (char === '"') inString = true;
    else if (char === '[' || char === '{') deepest = Math.max(deepest, ++depth);
    else if (char === ']' || char === '}') depth--;
  }
  return deepest;
}
