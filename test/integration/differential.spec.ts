// The same conversation goes through Runnel's adapters and through the AI SDK's, to a mock that only records.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Answer, callModel } from '@runnel/providers';
import { CONVERSATIONS } from './differential/conversations';
import { differences, REASONS } from './differential/differences';

let body;
let url;
const server = createServer(async (request, response) => {
  body = await json(request);
  response.writeHead(400).end('{}');
});
beforeAll(async () => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url = `http://127.0.0.1:${server.address().port}`;
});
afterAll(() => server.close());

const settings = () => ({ apiKey: 'dummy', baseURL: url });
const FAMILIES = {
  anthropic: [
    (model) => createAnthropic(settings())(model),
    'claude-opus-5-5 claude-sonnet-5 claude-sonnet-4-6 claude-haiku-4-5',
  ],
  openai: [
    (model) => createOpenAI(settings()).responses(model),
    'gpt-6-astra gpt-5.5 gpt-5 o3 gpt-4.1',
  ],
  'openai-chat': [
    (model) =>
      /^gpt/.test(model)
        ? createOpenAI(settings()).chat(model)
        : createOpenAICompatible({
            ...settings(),
            name: 'google',
            includeUsage: true,
            supportsStructuredOutputs: true,
          })(model),
    'gpt-5 gpt-4.1 llama3 gemini-3-flash mistral-large-latest deepseek-v4-pro anthropic/claude-sonnet-4.6',
  ],
};

/** The body that a call sends. It is refused, which ends it. */
async function sentBy(call) {
  body = undefined;
  await call().catch(() => {});
  return body;
}

const used = new Set();

it.each(
  Object.entries(FAMILIES).flatMap(([type, [, models]]) =>
    models.split(' ').map((model) => [type, model]),
  ),
)('%s %s: every difference has its reason', async (type, model) => {
  const unexplained = [];
  for (const [name, conversation] of Object.entries(CONVERSATIONS)) {
    const config = { type, base_url: url, api_key: 'dummy' };
    const options = { signal: new AbortController().signal, maxBytes: 1000, onProgress() {} };
    const ours = (request, answer = new Answer(() => {})) =>
      callModel(config, { model, maxOutputTokens: 8192, ...request }, answer, options);
    const issuerAfter = async (request) => {
      const answer = new Answer(() => {});
      await sentBy(() => ours(request, answer));
      return answer.issuer;
    };
    const { runnel, sdk } = await conversation(type, issuerAfter);
    const providerOptions = {
      openai: { store: false, strictJsonSchema: false },
      google: { strictJsonSchema: false },
    };
    const bodies = [
      await sentBy(() => ours(runnel)),
      await sentBy(() =>
        FAMILIES[type][0](model).doStream({ maxOutputTokens: 8192, providerOptions, ...sdk }),
      ),
    ];
    expect([name, bodies.map((one) => one?.model)]).toEqual([name, [model, model]]);
    for (const difference of differences(...bodies)) {
      const line = `${type} ${model} ${name} ${difference}`;
      const reason = REASONS.find(([pattern]) => pattern.test(line));
      if (reason) used.add(reason);
      else unexplained.push(line);
    }
  }
  expect(unexplained).toEqual([]);
});

it('lists no reason that is not needed', () => {
  expect(REASONS.filter((reason) => !used.has(reason))).toEqual([]);
});
