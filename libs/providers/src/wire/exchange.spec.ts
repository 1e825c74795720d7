import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import Anthropic from '@anthropic-ai/sdk';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import OpenAI from 'openai';
import { Answer } from '../answer';
import { callModel, checkAccess } from '../call-model';
import { checkByListing } from './list-models';

let seen;
let refusal;
const server = createServer(async (request, response) => {
  const { method, url, headers } = request;
  // These only name the sender.
  const named = Object.entries(headers).filter(
    ([name]) => !/^(x-stainless-|user-agent)/.test(name),
  );
  seen = { method, url, headers: Object.fromEntries(named), body: await text(request) };
  if (refusal) response.writeHead(refusal.status).end(refusal.body);
});
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => {
  server.closeAllConnections();
  server.close();
});

/** What a vendor's SDK hands to `fetch` is sent as it is, without the headers that `fetch` itself would add. */
function sdkOptions(baseURL) {
  const fetch = async (url, { method, headers, body }) => {
    const sent = httpRequest(url, { method, headers: Object.fromEntries(new Headers(headers)) });
    const [response] = await once(sent.end(body), 'response');
    return new Response(await text(response), { status: response.statusCode });
  };
  return { baseURL, apiKey: 'test-key', maxRetries: 0, fetch };
}

const openai = (url) => new OpenAI({ ...sdkOptions(url), organization: null, project: null });
// Runnel gives the key in the SDK's other header for it, which compatible servers know too.
const anthropic = (url) =>
  new Anthropic({
    ...sdkOptions(url),
    apiKey: null,
    authToken: null,
    defaultHeaders: { 'x-api-key': 'test-key' },
  });
const WITH_QUERY = ['/openai/deployments/d?api-version=2025-04-01-preview', '/v1/?a=1&b=2'];
const SDKS = {
  openai: [openai, (sdk) => sdk.responses, WITH_QUERY],
  'openai-chat': [openai, (sdk) => sdk.chat.completions, WITH_QUERY],
  anthropic: [anthropic, (sdk) => sdk.messages, []],
};

function call(type, path, { words = 'Hé 😀', options } = {}) {
  const base_url = `http://127.0.0.1:${server.address().port}${path}`;
  const config = { type, base_url, api_key: 'test-key' };
  const messages = [{ role: 'user', content: [{ type: 'text', text: words }] }];
  const request = { model: 'm', maxOutputTokens: 100, messages, options };
  const settings = { signal: new AbortController().signal, maxBytes: 1e6, onProgress() {} };
  return { config, ending: callModel(config, request, new Answer(() => {}), settings) };
}

async function requestOf(refused) {
  refusal = { status: 401, body: '{}' };
  await expect(refused).rejects.toMatchObject({ status: 401 });
  return seen;
}

describe.each(Object.keys(SDKS))('%s', (type) => {
  const [sdkAt, resourceOf, morePaths] = SDKS[type];

  it.each(['', '/', '/v1', '/a%20b/v1/', ...morePaths])(
    "asks as the vendor's SDK does, under the base URL '%s'",
    async (path) => {
      const { config, ending } = call(type, path);
      const own = await requestOf(ending);
      const sdk = sdkAt(config.base_url);
      expect(own).toEqual(await requestOf(resourceOf(sdk).create(JSON.parse(own.body))));
      expect(await requestOf(checkAccess(config))).toEqual(await requestOf(sdk.models.list()));
    },
  );

  it('sends a request of megabytes whole', async () => {
    const words = 'Hé 😀 '.repeat(500_000);
    const { body, headers } = await requestOf(call(type, '', { words }).ending);
    expect(JSON.stringify(JSON.parse(body)).includes(words)).toBe(true);
    expect(Number(headers['content-length'])).toBe(Buffer.byteLength(body));
  });

  it.each([
    [503, 'Down for now', '503: Down for now'],
    [404, '', '404: no body'],
    [429, '\uFEFF{"error":{"message":"Spent"}}', '429: Spent'],
    [202, 'Queued', '502: Queued'],
  ])('says why for a %i with the body %j', async (status, body, message) => {
    refusal = { status, body };
    await expect(call(type, '').ending).rejects.toMatchObject({ message });
  });
});

it('says that a check of a key has had no answer', async () => {
  refusal = undefined;
  const url = new URL(`http://127.0.0.1:${server.address().port}/models`);
  await expect(checkByListing({ url, headers: {} }, 50)).rejects.toMatchObject({
    code: 'provider_unreachable',
    message: 'no answer within 50 ms',
  });
});

it("does not pass on a caller's choice of an Anthropic workspace or profile", async () => {
  const options = { workspace_id: 'chosen', user_profile_id: 'chosen', top_k: 3 };
  const sent = await requestOf(call('anthropic', '', { options }).ending);
  expect(JSON.parse(sent.body).top_k).toBe(3);
  expect(JSON.stringify(sent)).not.toContain('chosen');
});
