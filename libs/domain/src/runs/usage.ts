import type { Part, Usage } from '@runnel/contracts';

export const NO_USAGE: Usage = {
  input_tokens: 0,
  output_tokens: 0,
  cache_read_tokens: 0,
  cache_write_tokens: 0,
  reasoning_tokens: 0,
  estimated: false,
};

export function addUsage(a: Usage, b: Usage): Usage {
  return {
    input_tokens: a.input_tokens + b.input_tokens,
    output_tokens: a.output_tokens + b.output_tokens,
    cache_read_tokens: a.cache_read_tokens + b.cache_read_tokens,
    cache_write_tokens: a.cache_write_tokens + b.cache_write_tokens,
    reasoning_tokens: a.reasoning_tokens + b.reasoning_tokens,
    estimated: a.estimated || b.estimated,
  };
}

export const BYTES_PER_TOKEN = 4;
const TOKENS_PER_IMAGE = 1000;

/** By UTF-8 bytes, since scripts with wider characters also take more tokens for each. */
export function tokensInText(text: string): number {
  return Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN);
}

export function tokensIn(parts: readonly Part[]): number {
  return parts.reduce(
    (sum, part) => sum + (part.type === 'image' ? TOKENS_PER_IMAGE : tokensInText(part.text)),
    0,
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
