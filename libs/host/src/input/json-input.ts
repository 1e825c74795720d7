import { messageOf, RunnelError, type JsonObject } from '@runnel/contracts';
import { isObject, JsonMeter, parseWithDigits, type JsonBounds } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import { decodeText } from './decode-text';

/** Reads a request body. An empty one is an empty object, whatever its content type says. */
export async function parseJsonBody(
  body: unknown,
  contentType = '',
  bounds: JsonBounds,
): Promise<JsonObject> {
  // The body was turned away before it had all arrived.
  if (body instanceof RunnelError) throw body;
  if (!(body instanceof Uint8Array) || body.length === 0) return {};
  await pauseIfLarge(body.length);
  const charset = /charset="?([\w-]+)/i.exec(contentType)?.[1];
  const text = decodeText(body, charset);
  if (text === undefined) {
    throw new RunnelError(
      'invalid_request',
      `The body is not valid ${charset ?? 'UTF-8'}. Send it as UTF-8.`,
    );
  }
  // Parsing millions of brackets would take far more memory than their text.
  const json = text.trim() || '{}';
  await pauseIfLarge(body.length);
  const longNumbers = new JsonMeter(bounds).read(json);
  await pauseIfLarge(body.length);
  let value: unknown;
  try {
    value = parseWithDigits(json, longNumbers);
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
