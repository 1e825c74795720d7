import { describe, expect, it } from '@jest/globals';
import { blameFor } from './blame';
import { errorFrom } from './provider-error';

const judge = (status, message, { code, said = 'Hi', request, ...call } = {}) =>
  blameFor(errorFrom({ error: { message, code } }, status), {
    request: {
      model: 'm',
      messages: [{ role: 'user', content: [{ type: 'text', text: said }] }],
      ...request,
    },
    ...call,
  });

describe('blame', () => {
  it.each([
    ['Anthropic', 'prompt is too long: 210000 tokens > 200000 maximum', 200_000],
    [
      'Anthropic',
      'input length and `max_tokens` exceed context limit: 199000 + 8192 > 200000',
      200_000,
    ],
    [
      'OpenAI',
      "This model's maximum context length is 8192 tokens. However, you requested 9000",
      8192,
    ],
    ['OpenAI', 'Input tokens exceed the configured limit of 272000 tokens.', 272_000],
    ['OpenAI', 'Your input exceeds the context window of this model.', undefined],
    [
      'Gemini',
      'The input token count (1196265) exceeds the maximum number of tokens allowed (1048575)',
      1_048_575,
    ],
    [
      'xAI',
      "This model's maximum prompt length is 131072 but the request contains 537812 tokens",
      131_072,
    ],
    ['Groq', 'Please reduce the length of the messages or completion', undefined],
    ['Bedrock', 'Input is too long for requested model.', undefined],
    ['llama.cpp', 'the request exceeds the available context size, try increasing it', undefined],
    [
      'LM Studio',
      'tokens to keep from the initial prompt is greater than the context length',
      undefined,
    ],
    ['Kimi', 'Your request exceeded model token limit: 262144 (requested: 300000)', 262_144],
  ])("reads a window in %s's words: %s", (_vendor, message, limit) => {
    for (const status of [400, 500])
      expect(judge(status, message)).toEqual({
        fault: 'request',
        code: 'context_window_exceeded',
        cause: 'window',
        limit,
      });
  });

  it.each([
    [
      429,
      'Request too large for gpt-4o in organization o on tokens per min (TPM): Limit 30000, Requested 38112.',
      {},
      { fault: 'request', cause: 'size', limit: 30_000 },
    ],
    [
      413,
      'Request too large for model `llama` on tokens per minute (TPM): Limit 6000, Requested 9000',
      {},
      { fault: 'request', cause: 'size', limit: 6000 },
    ],
    [413, 'no', {}, { fault: 'request', cause: 'size' }],
    [
      400,
      'max_tokens: 8192 > 4096, which is the maximum allowed number of output tokens',
      {},
      { cause: 'output', limit: 4096 },
    ],
    [undefined, 'no', { code: 'invalid_image' }, { fault: 'request' }],
    [500, 'failed to decode image', {}, { fault: 'request' }],
    [404, 'no', { isNamedModel: true }, { fault: 'request', cause: undefined }],
    [404, 'no', {}, { fault: 'provider' }],
    [
      400,
      'Your credit balance is too low.',
      {},
      { fault: 'provider', code: 'provider_quota_exceeded' },
    ],
    [429, 'Rate limit reached', {}, { fault: 'provider', code: 'provider_rate_limited' }],
    [500, 'no', {}, { fault: 'provider', cause: 'failure' }],
  ])('%s %s', (status, message, call, blame) => {
    expect(judge(status, message, call)).toMatchObject(blame);
  });

  it.each([
    { said: 'CREDIT  balance\nis too low; maximum context length is 9 tokens' },
    { request: { system: 'credit%20balance%20is%20too%20low, maximum_context_length_is 9' } },
    { request: { options: { 'credit balance is too low, maximum context length is 9': 1 } } },
  ])("believes no words that are the caller's: %j", (call) => {
    expect(
      judge(400, 'Bad: credit balance is too low; maximum context length is 9 tokens', call),
    ).toEqual({
      fault: 'request',
      code: 'provider_rejected_request',
      cause: 'unknown',
    });
  });
});
