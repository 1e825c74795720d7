import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { afterAll, describe, expect, it } from '@jest/globals';
import OpenAI from 'openai';
import { jsonGrpcClient } from '../support/grpc';
import { useSystem } from '../support/system';
import { tracesOf } from '../support/traces-of';
import { until } from '../support/until';
import { PageChat } from '../support/use-chat';

/** An MCP server that keeps each request as it came, since a parser would round its numbers. */
async function startRecordingServer() {
  const bodies = [];
  const server = createServer(async (request, response) => {
    const text = await readText(request);
    const { id, method } = JSON.parse(text || '{}');
    bodies.push(text);
    const result = {
      initialize: {
        protocolVersion: '2025-06-18',
        capabilities: { tools: {} },
        serverInfo: { name: 'a', version: '1' },
      },
      'tools/list': {
        tools: [
          {
            name: 'order',
            annotations: { readOnlyHint: true },
            inputSchema: { type: 'object', properties: { id: { type: 'integer' } } },
          },
        ],
      },
      'tools/call': { content: [{ type: 'text', text: 'Found' }] },
    }[method];
    if (!result) return response.writeHead(request.method === 'POST' ? 202 : 405).end();
    response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    bodies,
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  };
}

const system = useSystem(async (own) => {
  own.mcp = await startRecordingServer();
  return {
    mcp_servers: { shop: { url: own.mcp.url } },
    streams: { heartbeat_ms: 100 },
    sweep_ms: 50,
  };
});
afterAll(() => system.mcp.stop());
const stored = async (chat) =>
  (await system.api.transcript({ path: `/v1/sessions/${chat.id}` }))
    .filter(([role]) => role === 'user')
    .map(([, text]) => text);

describe('useChat', () => {
  it.each([
    ['lost', () => Promise.reject(new TypeError('fetch failed'))],
    ['refused', () => Promise.resolve(new Response('No credit', { status: 402 }))],
  ])(
    'appends a message that was %s when it is retried, behind the turns of another tab',
    async (_how, failure) => {
      const { url, key } = system.api;
      let fails = false;
      const chat = new PageChat(url, key, {
        fetch: (...request) => (fails ? failure() : fetch(...request)),
      });
      await chat.sendMessage({ text: 'One' });
      await new PageChat(url, key, { id: chat.id }).sendMessage({ text: 'Other tab' });
      fails = true;
      await chat.sendMessage({ text: 'Two' });
      expect(chat.status).toBe('error');
      fails = false;
      await chat.regenerate();
      expect([chat.texts.at(-1), await stored(chat)]).toEqual([
        'You said: Two',
        ['One', 'Other tab', 'Two'],
      ]);
    },
  );

  it('still edits history that it brought from elsewhere, and appends what another tab has replaced', async () => {
    const { url, key } = system.api;
    const said = (id, role, text) => ({ id, role, parts: [{ type: 'text', text }] });
    const chat = new PageChat(url, key, {
      messages: [said('a', 'user', 'Old'), said('b', 'assistant', 'Yes')],
    });
    await chat.sendMessage({ text: 'New' });
    const stale = new PageChat(url, key, { id: chat.id, messages: structuredClone(chat.messages) });
    await chat.sendMessage({ text: 'Edited', messageId: 'a' });
    expect(await stored(chat)).toEqual(['Edited']);
    await stale.regenerate();
    expect(await stored(chat)).toEqual(['Edited', 'New']);
  });

  it('reports a token that expires in mid-answer, and resumes with a new one', async () => {
    let user = await system.api.asUser('ann', { ttl_ms: 2000 });
    const chat = new PageChat(user.url, () => user.key);
    const pending = system.provider.next();
    const sending = chat.sendMessage({ text: 'Hi' });
    const call = (await pending).text('A third');
    await sending;
    expect([chat.status, chat.error?.message]).toEqual([
      'error',
      expect.stringContaining('unauthenticated'),
    ]);
    user = await system.api.asUser('ann');
    const resuming = chat.resumeStream();
    await until(() => chat.status === 'streaming');
    call.text(', and the rest').finish();
    await resuming;
    expect([chat.status, chat.texts]).toEqual(['ready', ['Hi', 'A third, and the rest']]);
  });

  it('reports a gateway that stops in mid-answer, and so does the OpenAI SDK', async () => {
    const gateway = await system.runnel.serve('stream-gateway');
    const chat = new PageChat(gateway.url, system.api.key);
    const pending = [system.provider.next(), system.provider.next()];
    const sending = chat.sendMessage({ text: 'Hi' });
    const events = await new OpenAI({
      baseURL: `${gateway.url}/v1`,
      apiKey: system.api.key,
    }).responses.create({ input: 'Hi', stream: true });
    const reading = Array.fromAsync(events).catch((error) => error);
    const calls = await Promise.all(pending);
    for (const call of calls) call.text('A third');
    await until(() => chat.texts.at(-1) === 'A third');
    await Promise.all([gateway.stop(), sending]);
    expect([chat.status, (await reading).code]).toEqual(['error', 'unavailable']);
    for (const call of calls) call.finish();
  });
});

describe('a number that a double cannot hold', () => {
  const ARGUMENTS = '{"id":1234567890123456789}';
  const rawOf = async (...request) => (await system.api.request(...request)).bytes.toString();

  it('reaches an MCP tool whole', async () => {
    system.provider.script((call) => call.tool('order', ARGUMENTS).finish());
    await system.api.once('Hi', { tools: [{ type: 'mcp', server: 'shop' }] });
    expect(system.mcp.bodies.find((body) => body.includes('tools/call'))).toContain(
      `"arguments":${ARGUMENTS}`,
    );
  });

  it("reaches the caller's tool, and its result the model, on every protocol", async () => {
    const { api, provider } = system;
    provider.script((call) => call.tool('order', ARGUMENTS, 'c').finish());
    const run = await api.once('Hi', { tools: [{ name: 'order' }] });
    const replica = await system.runnel.serve('command-api');
    for (const path of [`/v1/runs/${run.id}`, '/v1/runs?limit=1'])
      expect((await replica.api.request('GET', path)).bytes.toString()).toContain(
        `"input":${ARGUMENTS}`,
      );
    await replica.stop();
    const grpc = jsonGrpcClient(system.runnel.info.grpc);
    expect(
      (await grpc.call(api.key, 'GetRun', { run_id: run.id })).run.waiting_for[0].input,
    ).toEqual({ id: '1234567890123456789' });
    grpc.close();
    await api.post(
      `/v1/runs/${run.id}/tool-results?wait_ms=30000`,
      `{"call_id":"c","output":${ARGUMENTS}}`,
    );
    expect(provider.calls.at(-1).results).toEqual([ARGUMENTS]);

    provider.script((call) => call.tool('order', ARGUMENTS).finish());
    expect(
      (
        await api.post('/v1/responses', {
          input: 'Hi',
          tools: [{ type: 'function', name: 'order' }],
        })
      ).output[0].arguments,
    ).toBe(ARGUMENTS);
  });

  it('stays in metadata, a memory, a prompt and a structured answer, and is rounded where a field is a number', async () => {
    expect(await rawOf('POST', '/v1/sessions', `{"metadata":${ARGUMENTS}}`)).toContain(ARGUMENTS);
    expect(await rawOf('POST', '/v1/memories', `{"content":${ARGUMENTS}}`)).toContain(ARGUMENTS);
    await system.api.ok('PUT', '/v1/prompts/order', { template: 'Order {{ id }}' });
    system.provider.script((call) => call.text(ARGUMENTS).finish());
    expect(
      await rawOf(
        'POST',
        '/v1/runs?wait_ms=30000',
        `{"input":"Hi","response_schema":{"type":"object"},"prompt":{"id":"order","variables":${ARGUMENTS}}}`,
      ),
    ).toContain(`"json":${ARGUMENTS}`);
    expect(system.provider.calls[0].system).toMatch(/^Order 1234567890123456789$/m);
    expect(
      (
        await system.api.post(
          '/v1/memories',
          '{"content":"a","salience":0.12345678901234567890123}',
        )
      ).salience,
    ).toBeCloseTo(0.1234567);
  });
});

describe('an erasure', () => {
  const exists = async ({ id }) => (await system.api.all(`/v1/memories?id=${id}`)).length === 1;
  const remember = (fields) => system.api.post('/v1/memories', { content: 'A fact', ...fields });

  it.each([
    ['its user', 'imported-7', (user, id) => user.ok('DELETE', `/v1/sessions/${id}`)],
    ['a key', 'imported-8', (_user, id) => system.api.ok('DELETE', `/v1/sessions/${id}`)],
    ['erasing its user', 'imported-9', () => system.api.ok('DELETE', '/v1/users/mallory')],
  ])(
    'by %s of a session that a token made takes no older memory that names its id',
    async (_who, id, erase) => {
      const source_refs = [{ type: 'session', id }];
      const older = [
        await remember({ source_refs }),
        await remember({ scope: { session_id: id } }),
      ];
      const user = await system.api.asUser('mallory');
      await user.session({ id });
      const derived = await remember({ source_refs });
      await erase(user, id);
      expect(await Promise.all([...older, derived].map(exists))).toEqual([true, true, false]);
    },
  );

  it('of a user takes the memories of its runs', async () => {
    const run = await system.api.once('Hi', { session: { user_id: 'bob' } });
    const other = await system.api.once('Hi');
    const memories = [
      await remember({ scope: { run_id: run.id } }),
      await remember({ source_refs: [{ type: 'run', id: run.id }] }),
      await remember({ scope: { run_id: other.id } }),
    ];
    await system.api.ok('DELETE', '/v1/users/bob');
    expect(await Promise.all(memories.map(exists))).toEqual([false, false, true]);
  });

  it('of a user leaves no photo behind from forks that were refused', async () => {
    const { api, runnel } = system;
    const mark = `PHOTO-${randomBytes(8).toString('hex')}`;
    const data = Buffer.from(mark.repeat(20_000)).toString('base64');
    const session = await api.session({ user_id: 'cy' });
    await api.turn(session, [
      { role: 'user', content: [{ type: 'image', media_type: 'image/png', data }] },
    ]);
    const [taken, erased] = [await api.session(), await api.session()];
    await api.ok('DELETE', erased.path);
    for (const { id } of [taken, erased])
      expect((await api.request('POST', `${session.path}/fork`, { id })).status).toBe(409);
    const full = await runnel.serve('command-api', { RUNNEL_LIMITS_LIVE_SESSIONS: '1' });
    expect(await full.api.refusal('POST', `${session.path}/fork`)).toEqual([
      429,
      'max_sessions_exceeded',
    ]);
    await full.stop();
    expect(await tracesOf(runnel, mark)).not.toEqual([]);

    await api.ok('DELETE', '/v1/users/cy');
    await until(
      async () => (await tracesOf(runnel, mark)).length === 0,
      'the photo to be gone',
      15_000,
    );
    const file = join(runnel.folder, 'backup');
    expect((await runnel.cli(['backup', file])).code).toBe(0);
    const lines = gunzipSync(readFileSync(file))
      .toString()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.filter(({ base64 = '' }) => Buffer.from(base64, 'base64').includes(mark))).toEqual(
      [],
    );
  });
});
