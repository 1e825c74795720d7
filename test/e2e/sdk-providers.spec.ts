import { readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { startCloudMock } from '../support/provider/cloud-mock';
import { scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';

const folder = scratchFolder();
const price = { input: 3, output: 15 };
const system = useSystem(
  async (own) => {
    own.cloud = await startCloudMock();
    const common = { base_url: own.cloud.url, price };
    return {
      extensions: resolve('test/support/models.js'),
      providers: {
        main: own.provider.config(),
        google: { ...common, type: 'google', model: 'gemini-3-flash', api_key: 'google-key' },
        vertex: {
          ...common,
          type: 'vertex',
          model: 'gemini-3-flash',
          headers: { authorization: 'Bearer vertex-token' },
        },
        bedrock: {
          ...common,
          type: 'bedrock',
          model: 'us.anthropic.claude-sonnet-4-6',
          region: 'eu-west-1',
          access_key_id: 'AKIDUMMY',
          secret_access_key: 'dummy-secret',
        },
        mine: { type: 'ai-sdk', price },
      },
      allowed_base_urls: [`${own.cloud.url}/own`],
      routing: { min_backoff_ms: 0, exclude: ['theirs'] },
    };
  },
  {
    env: ({ cloud, provider }) => ({
      CLOUD_URL: cloud.url,
      MOCK_URL: provider.url,
      AWS_BEARER_TOKEN_BEDROCK: 'ambient',
      GOOGLE_VERTEX_API_KEY: 'ambient',
      NODE_OPTIONS: `--import ${pathToFileURL('test/support/note-loads.js')}`,
      LOADS: join(folder, 'loads'),
    }),
  },
);
afterEach(() => {
  expect([system.cloud.refusals.splice(0), JSON.stringify(system.cloud.calls.splice(0))]).toEqual([
    [],
    expect.not.stringContaining('ambient'),
  ]);
});
afterAll(() => system.cloud.stop());
afterAll(() => rmSync(folder, { recursive: true, force: true }));

it("loads a provider's package only when it is first called", async () => {
  // Each package names itself in its user agent.
  const loaded = () =>
    readFileSync(join(folder, 'loads'), 'utf8')
      .split('\n')
      .filter((url) => url.startsWith(pathToFileURL('dist').href))
      .flatMap(
        (url) =>
          /ai-sdk-(google|google-vertex|amazon-bedrock)\//.exec(
            readFileSync(new URL(url), 'utf8'),
          )?.[1] ?? [],
      );
  await system.api.once('Hi');
  expect(loaded()).toEqual([]);
  await system.api.once('Hi', { provider: 'google' });
  expect(loaded()).toEqual(['google']);
});

const CREDENTIALS = {
  google: { 'x-goog-api-key': 'google-key' },
  vertex: { authorization: 'Bearer vertex-token' },
  bedrock: {
    authorization: expect.stringMatching(/^AWS4-HMAC-SHA256 Credential=AKIDUMMY.*eu-west-1/),
  },
  mine: { 'x-goog-api-key': 'own-key' },
};

describe.each(Object.keys(CREDENTIALS))('%s', (provider) => {
  it('completes a tool loop, is charged for each step, and takes the next turn without tools', async () => {
    const { api, cloud } = system;
    const session = await api.session({ run_defaults: { provider } });
    cloud.scripts.push((call) => call.text('Looking').tool('look', { at: 'sky' }).finish());
    const paused = await api.turn(session, 'Hi', { tools: [{ name: 'look' }] });
    const [{ call_id, input }] = paused.waiting_for;
    const run = await api.post(`/v1/runs/${paused.id}/tool-results?wait_ms=30000`, {
      call_id,
      output: 'Blue',
    });
    expect([input, run]).toMatchObject([
      { at: 'sky' },
      { status: 'completed', output: { text: 'Fine' }, cost_usd: '0.00021', warnings: [] },
    ]);
    expect(cloud.calls[1]).toMatchObject({ results: ['Blue'], headers: CREDENTIALS[provider] });
    expect((await api.turn(session, 'More')).status).toBe('completed');
    expect(JSON.stringify(cloud.calls[2].body)).toContain('Blue');
  });

  it('closes its connection on a cancel, and keeps the text', async () => {
    const { api, cloud } = system;
    const pending = cloud.next();
    const run = await api.post('/v1/runs', { input: 'Hi', provider });
    const call = (await pending).text('So far');
    await (await watch(run.stream_url)).sees('So far');
    expect(await api.post(`/v1/runs/${run.id}/cancel`)).toMatchObject({
      output: { text: 'So far' },
      usage: { estimated: true },
    });
    await call.closed;
  });

  it.each([
    ['provider_overloaded', (call) => call.refuse(503)],
    ['provider_rate_limited', (call) => call.refuse(429)],
    ['provider_stream_cut', (call) => call.text('Wrong').end()],
    ['provider_stream_cut', (call) => call.text('Wrong').drop()],
  ])('fails over after %s', async (reason, fail) => {
    system.cloud.scripts.push(fail);
    const run = await system.api.once('Hi', { routing: { prefer: [provider, 'main'] } });
    expect([run.routing.reroutes, (await watchAll(run.stream_url)).text]).toMatchObject([
      [{ from: provider, to: 'main', reason }],
      'You said: Hi',
    ]);
    await system.api.once('Heal', { provider });
  });

  it('gets a PDF and the portable options, and its raw record has no credential', async () => {
    const { api, cloud } = system;
    const data = Buffer.from('%PDF-1.7').toString('base64');
    const input = [
      {
        role: 'user',
        content: [
          { type: 'text', text: 'Read' },
          { type: 'file', media_type: 'application/pdf', data },
        ],
      },
    ];
    const run = await api.once(input, {
      provider,
      temperature: 0.25,
      record_provider_traffic: true,
    });
    expect(JSON.stringify(cloud.calls[0].body)).toMatch(
      new RegExp(`^(?=.*${data})(?=.*"temperature":0.25)`),
    );
    const record = JSON.stringify((await api.get(`/v1/runs/${run.id}/calls`)).data);
    expect([
      record.includes(data),
      record.includes('Fine'),
      /google-key|own-key|vertex-token|dummy-secret/.test(record),
    ]).toEqual([true, true, false]);
  });
});

it("Google's search gives citations, and is priced", async () => {
  const groundingMetadata = {
    groundingChunks: [{ web: { uri: 'https://example.com/a', title: 'A' } }],
  };
  system.cloud.scripts.push((call) => call.text('Found').finish({ groundingMetadata }));
  const run = await system.api.once('Hi', { provider: 'google', tools: [{ type: 'web_search' }] });
  expect([system.cloud.calls[0].body.tools, run.output.citations, run.cost_usd]).toEqual([
    [{ googleSearch: {} }],
    [{ url: 'https://example.com/a', title: 'A' }],
    '0.010105',
  ]);
});

it("a session's own address gets none of the operator's cloud credentials", async () => {
  const { api, cloud } = system;
  for (const provider of ['google', 'vertex', 'bedrock']) {
    const session = await api.session();
    await api.patch(`${session.path}/runtime`, {
      provider,
      provider_config: { base_url: `${cloud.url}/own` },
    });
    await api.turn(session, 'Hi');
  }
  expect(
    cloud.calls.map(({ url, headers }) => [
      url.slice(0, 4),
      /google-key|vertex-token|AKIDUMMY/.test(JSON.stringify(headers)),
    ]),
  ).toEqual(Array(3).fill(['/own', false]));
});

it("an application's model that no setting names is a provider too, and gets its thinking back", async () => {
  const { api, provider } = system;
  const session = await api.session({
    run_defaults: { provider: 'theirs', routing: { exclude: [] }, reasoning_effort: 'low' },
  });
  provider.script((call) => call.reasoning('Hm').text('One').finish());
  await api.turn(session, 'Hi');
  expect([
    (await api.turn(session, 'Two')).output.text,
    provider.calls[1].body.messages[1].content[0].type,
  ]).toEqual(['You said: Two', 'thinking']);
  expect((await api.once('Hi', { provider: 'mine', model: 'other' })).error.code).toBe(
    'provider_rejected_request',
  );
});

describe('doctor', () => {
  const findings = async (...args) => {
    const { stdout } = await system.runnel.cli(['doctor', '--json', ...args]);
    return Object.fromEntries(
      JSON.parse(stdout)
        .findings.filter(({ check }) => check.startsWith('call '))
        .map((one) => [one.check.slice(5), one]),
    );
  };

  it('calls no provider unasked, and with --call says what each round trip cost or why it failed', async () => {
    const { cloud, provider } = system;
    expect([await findings(), cloud.calls, provider.calls]).toEqual([{}, [], []]);
    const obey = (call) =>
      (call.results.length > 0
        ? call.text(`It is ${call.results[0]}`)
        : call.tool('get_word')
      ).finish();
    cloud.scripts.push(
      ...Array(7).fill((call) =>
        call.headers.authorization === 'Bearer vertex-token'
          ? call.refuse(401, 'Expired')
          : obey(call),
      ),
    );
    provider.answer = (call) =>
      call.protocol === 'anthropic' ? call.text('No').finish() : obey(call);
    const passed = { status: 'ok', detail: expect.stringContaining('$0.00021') };
    expect(await findings('--call')).toMatchObject({
      main: { status: 'ok', detail: expect.stringContaining('unknown price') },
      google: passed,
      bedrock: passed,
      mine: passed,
      vertex: { status: 'failed', detail: expect.stringMatching(/provider_auth_failed.*Expired/) },
      theirs: { status: 'failed', detail: expect.stringContaining('did not call the tool') },
    });
  });
});
