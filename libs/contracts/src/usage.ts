import type { Part } from './messages';
import type { Usage } from './runs';

export const NO_USAGE: Usage = {
  input_tokens: 0,
  output_tokens: 0,
  cache_read_tokens: 0,
  cache_write_tokens: 0,
  reasoning_tokens: 0,
  estimated: false,
};

export function addUsage(a: Usage, b: Usage): Usage {
  const hourly = (a.cache_write_1h_tokens ?? 0) + (b.cache_write_1h_tokens ?? 0);
  const searches = (a.web_searches ?? 0) + (b.web_searches ?? 0);
  return {
    input_tokens: a.input_tokens + b.input_tokens,
    output_tokens: a.output_tokens + b.output_tokens,
    cache_read_tokens: a.cache_read_tokens + b.cache_read_tokens,
    cache_write_tokens: a.cache_write_tokens + b.cache_write_tokens,
    reasoning_tokens: a.reasoning_tokens + b.reasoning_tokens,
    ...(hourly > 0 && { cache_write_1h_tokens: hourly }),
    ...(searches > 0 && { web_searches: searches }),
    estimated: a.estimated || b.estimated,
  };
}

export const BYTES_PER_TOKEN = 4;
const TOKENS_PER_IMAGE = 1000;

/** By UTF-8 bytes, since scripts with wider characters also take more tokens for each. */
export function tokensInText(text: string): number {
  return Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN);
}

export function tokensInPart(part: Part): number {
  if (part.type === 'image') return TOKENS_PER_IMAGE;
  if (part.type === 'file') return part.tokens;
  // A hosted tool's result goes back to its provider, though it has no text.
  if (part.type === 'reasoning' && part.opaque?.block)
    return Math.ceil(jsonBytes(part.opaque) / BYTES_PER_TOKEN);
  return tokensInText(part.type === 'tool_call' ? part.name + part.text : part.text);
}

export function tokensIn(parts: readonly Part[]): number {
  return parts.reduce((sum, part) => sum + tokensInPart(part), 0);
}

/** Providers add a few tokens to each message. A hold's own margin covers this many. */
const FREE_MESSAGES = 16;
const TOKENS_PER_MESSAGE = 3;

/** Near the size of a value's JSON, without the cost of writing it. An empty object or list is nothing. */
function jsonBytes(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value) + 2;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null).length;
  let bytes = 0;
  if (Array.isArray(value)) for (const item of value) bytes += jsonBytes(item) + 3;
  else
    for (const [key, item] of Object.entries(value))
      bytes += item === undefined ? 0 : Buffer.byteLength(key) + jsonBytes(item) + 4;
  return bytes;
}

/** Everything that a call sends. `fields` are its tools, schemas and options. */
export function tokensInPrompt(
  system: string,
  fields: (object | undefined)[],
  messages: readonly { content: readonly Part[] }[],
): number {
  const bytes = fields.reduce(
    (sum, field) => sum + (field ? jsonBytes(field) : 0),
    Buffer.byteLength(system),
  );
  const framing = TOKENS_PER_MESSAGE * Math.max(0, messages.length - FREE_MESSAGES);
  return messages.reduce(
    (sum, { content }) => sum + tokensIn(content),
    Math.ceil(bytes / BYTES_PER_TOKEN) + framing,
  );
}

/** The usage of a call that never reported its end. What the provider did report stands. */
export function estimateUsage(inputTokens: number, answer: readonly Part[], seen?: Usage): Usage {
  const known = seen ?? { ...NO_USAGE, input_tokens: inputTokens };
  const reasoning = tokensIn(answer.filter((part) => part.type === 'reasoning'));
  return {
    ...known,
    output_tokens: Math.max(known.output_tokens, tokensIn(answer)),
    reasoning_tokens: Math.max(known.reasoning_tokens, reasoning),
    estimated: true,
  };
}
