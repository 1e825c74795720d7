import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { filesHolding } from '../support/leaks';
import { startCollector } from '../support/otlp';
import { MockProvider, PROTOCOLS } from '../support/provider/mock-provider';
import { cli, SECRET } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(
  async (own) => {
    [own.theirs, own.collector] = [await MockProvider.start(), await startCollector()];
    const headers = { 'x-operator': 'operator-header' };
    return {
      providers: {
        main: own.provider.config('openai-chat', { headers }),
        ...Object.fromEntries(
          PROTOCOLS.map((type) => [type, own.provider.config(type, { headers })]),
        ),
      },
      allowed_base_urls: [`${own.theirs.url}/v1`],
      model_policies: { deep: ['anthropic'] },
      stores: {
        artifacts: { adapter: 'file' },
        routing: { adapter: 'file', options: { auto_save_ms: 10 } },
      },
      log_level: 'debug',
    };
  },
  { env: ({ collector }) => collector.env },
);
afterAll(() => Promise.all([system.theirs.stop(), system.collector.stop()]));

const configure = (session, patch) => system.api.patch(`${session.path}/runtime`, patch);
const control = (session, method, params) =>
  system.api.post(`${session.path}/control`, { method, params });

describe("a session's runtime", () => {
  it('applies from the next model call, also within a run, and null clears it', async () => {
    const { api, provider } = system;
    const session = await api.session({ context: { system_prompt: 'Old.' } });
    const { run, call } = await heldRun(system, session, '', {
      tools: [{ name: 'ask' }],
      model: 'asked-for',
    });
    expect(
      await configure(session, {
        provider: 'anthropic',
        system: 'New.',
        max_thinking_tokens: 2000,
      }),
    ).toMatchObject({ provider: 'anthropic', agent: 'default', model: null });
    await control(session, 'set_model', { model: 'bigger' });
    call.tool('ask', {}, 'c1').finish();
    await api.ended(run);
    expect(
      await api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
        call_id: 'c1',
        output: 'ok',
      }),
    ).toMatchObject({ status: 'completed', provider: 'anthropic', model: 'bigger' });
    expect(provider.calls[1]).toMatchObject({
      protocol: 'anthropic',
      system: 'New.',
      body: { model: 'bigger' },
    });
    expect((await api.turn(session, 'Own', { provider: 'openai' })).model).toBe('mock-model');

    expect(await configure(session, { provider: null, system: null })).toMatchObject({
      provider: 'openai',
      model: null,
      system: null,
    });
    await configure(session, { mode: 'deep' });
    await api.turn(session, 'By mode');
    expect(provider.calls.at(-1)).toMatchObject({
      protocol: 'anthropic',
      system: 'Old.',
      body: { thinking: { budget_tokens: 2000 } },
    });
  });

  it('sets the agent and the tools, and gives them back to the session on null', async () => {
    const { api, provider } = system;
    await api.ok('PUT', '/v1/agents/other', { system: 'Other.' });
    const session = await api.session({ run_defaults: { tools: [{ name: 'usual' }] } });
    await configure(session, { agent: 'other', tools: [{ name: 'special' }] });
    expect(await api.get(`${session.path}/runtime`)).toMatchObject({
      agent: 'other',
      tools: [{ name: 'special' }],
    });
    await api.turn(session, 'Set');
    await configure(session, { agent: null, tools: null });
    await api.turn(session, 'Cleared');
    expect(provider.calls.map((call) => [call.system, call.toolNames])).toEqual([
      ['Other.', ['special']],
      [undefined, ['usual']],
    ]);
  });

  it('shows its status and its providers', async () => {
    const { api } = system;
    const session = await api.session({ run_defaults: { provider: 'openai' } });
    await api.turn(session, 'One');
    const { call } = await heldRun(system, session);
    await api.start(session, 'Queued');
    expect(await api.get(`${session.path}/status`)).toMatchObject({
      health: 'healthy',
      connected: true,
      backend_type: 'openai',
      provider: 'openai',
      model: 'mock-model',
      queue: { running: 1, queued: 1 },
      auth: { authenticated: true, method: 'api_key', expires_at: null },
      last_response_id: 'resp_mock',
    });
    const current = async (path) =>
      (await api.get(path)).data.filter((one) => one.current).map((one) => one.id);
    expect([await current('/v1/providers'), await current(`${session.path}/providers`)]).toEqual([
      ['main'],
      ['openai'],
    ]);
    expect(await api.get(`${session.path}/providers/anthropic`)).toMatchObject({
      configured: true,
      auth_methods: ['api_key', 'bearer_token'],
      config_keys: expect.arrayContaining(['api_key', 'base_url', 'model']),
      health: { healthy: true, circuit: 'closed' },
      capabilities: [{ type: 'tool' }, { type: 'prompt' }, { type: 'sampling' }],
    });
    expect(await api.refusal('GET', '/v1/providers/constructor')).toEqual([
      404,
      'provider_not_found',
    ]);
    call.finish();
    await api.post(`${session.path}/drain`);
  });

  it('can be interrupted, which lets the queue go on, or aborted, which empties it', async () => {
    const { api } = system;
    const session = await api.session();
    const { run: first } = await heldRun(system, session);
    const next = system.provider.next();
    const [second, third] = [await api.start(session, 'Second'), await api.start(session, 'Third')];
    expect((await api.post(`${session.path}/interrupt`)).cancelled).toMatchObject([
      { id: first.id, cancel_reason: 'interrupted' },
    ]);
    await next;
    expect((await api.post(`${session.path}/abort`)).cancelled.map((run) => run.id).sort()).toEqual(
      [second.id, third.id].sort(),
    );
    expect([(await api.turn(session, 'Ready')).status, system.provider.calls.length]).toEqual([
      'completed',
      3,
    ]);
  });

  it('can stop a call that waits for its caller', async () => {
    const { api, provider } = system;
    const session = await api.session();
    provider.script((call) => call.tool('ask', {}, 'c1').finish());
    const run = await api.turn(session, 'Go', { tools: [{ name: 'ask' }] });
    await control(session, 'stop_task', { task_id: 'c1' });
    expect([(await api.ended(run)).status, provider.calls[1].results]).toEqual([
      'completed',
      [expect.stringContaining('stopped')],
    ]);
  });

  it('takes the control methods, and refuses others by name', async () => {
    const session = await system.api.session();
    await control(session, 'set_permission_mode', { mode: 'plan' });
    await control(session, 'set_max_thinking_tokens', { max_thinking_tokens: 5 });
    expect((await control(session, 'set_config', { system: 'S' })).result).toMatchObject({
      permission_mode: 'plan',
      max_thinking_tokens: 5,
      system: 'S',
    });
    const { run } = await heldRun(system, session);
    expect([
      (await control(session, 'stop_task', { task_id: run.id })).result,
      (await system.api.ended(run)).status,
    ]).toEqual([{ stopped: true }, 'cancelled']);
    expect((await control(session, 'sandbox_setup')).result).toEqual({ status: 'not_applicable' });
    expect(
      await system.api.refusal('POST', `${session.path}/control`, { method: 'toString' }),
    ).toEqual([400, 'not_supported']);
    expect(
      (
        await system.api.request('POST', `${session.path}/control`, {
          method: 'set_model',
          params: {},
        })
      ).body.detail,
    ).toBe('params.model is required');
  });
});

describe("a session's own credentials", () => {
  const canary = () => `canary-${randomBytes(12).toString('hex')}`;

  it('reach their provider and are found nowhere else, even when it quotes them', async () => {
    const { api, provider, runnel, collector } = system;
    const [good, bad, deep] = [canary(), canary(), canary()];
    provider.keys.push(good);
    const session = await api.session();
    const viewer = await watch(...runnel.watchSession(session));
    const seen = [
      await configure(session, {
        provider_config: {
          api_key: good,
          region: 'eu-canary-control',
          oauth: { tokens: [deep], callback: { code: deep }, clientSecret: deep },
        },
      }),
    ];
    expect(seen[0]).toMatchObject({
      provider: 'main',
      provider_config: {
        api_key: '[redacted]',
        region: 'eu-canary-control',
        oauth: { tokens: ['[redacted]'] },
      },
    });
    seen.push(
      await configure(session, { provider_config: seen[0].provider_config, model: 'other' }),
      await api.turn(session, 'Hi'),
    );
    expect(provider.calls[0].headers).toMatchObject({ authorization: `Bearer ${good}` });

    await configure(session, { provider_config: { api_key: bad } });
    const failed = await api.turn(session, 'Hi');
    expect(failed).toMatchObject({
      attempt: 1,
      error: {
        code: 'provider_auth_failed',
        message: expect.stringContaining('Incorrect API key provided: [redacted]'),
      },
    });
    for (const path of ['', '/events', '/runtime', '/status', '/providers', '/runs'])
      seen.push(await api.get(session.path + path));
    expect((await api.get(`${session.path}/status`)).auth.authenticated).toBe(false);
    expect([
      (await api.get('/v1/providers/main')).health.healthy,
      (await api.once('Others')).attempt,
    ]).toEqual([true, 1]);
    seen.push(
      (
        await api.request('POST', '/v1/providers/main/validate', {
          provider_config: { api_key: bad },
        })
      ).body,
      await api.get('/v1/runs'),
    );
    await until(() =>
      collector.trace(failed.trace_id).some((span) => span.name === 'project run.failed'),
    );
    viewer.close();

    expect(await filesHolding(runnel, 'eu-canary-control')).toEqual(
      expect.arrayContaining([
        expect.stringContaining('/nats/'),
        expect.stringContaining('/base/'),
      ]),
    );
    for (const secret of [good, bad, deep, 'mock-key']) {
      expect(
        JSON.stringify([seen, viewer.events, collector.spans, runnel.run.stderr]),
      ).not.toContain(secret);
      expect(await filesHolding(runnel, secret)).toEqual([]);
    }
  });

  it('can be a bearer token, whose expiry shows in the status', async () => {
    const { api, provider } = system;
    const [session, auth_token] = [await api.session(), canary()];
    provider.keys.push(auth_token);
    for (const [year, authenticated] of [
      [2999, true],
      [2001, false],
    ]) {
      const expires_at = `${year}-01-01T00:00:00.000Z`;
      await configure(session, { provider_config: { auth_token, expires_at } });
      expect((await api.get(`${session.path}/status`)).auth).toEqual({
        authenticated,
        method: 'bearer_token',
        expires_at,
      });
    }
    await api.turn(session, 'Hi');
    expect(provider.calls[0].headers.authorization).toBe(`Bearer ${auth_token}`);
  });

  it('are dropped with their provider, and cannot be kept where none is stored', async () => {
    const session = await system.api.session();
    await configure(session, { provider: 'openai', provider_config: { api_key: canary() } });
    expect((await configure(session, { provider: 'anthropic' })).provider_config).toBeNull();
    expect(
      await system.api.refusal('PATCH', `${session.path}/runtime`, {
        provider_config: { api_key: '[redacted]' },
      }),
    ).toEqual([422, 'invalid_provider_config']);
    expect(
      await system.api.refusal('POST', '/v1/runs', {
        input: 'x',
        provider_options: { mcp: [{ authorization_token: 'x' }] },
      }),
    ).toEqual([400, 'invalid_request']);
  });

  it("go to a base URL only on the allow-list, and without the operator's key or headers", async () => {
    const { api, theirs, provider } = system;
    const session = await api.session();
    const offList = [
      provider.url,
      `${theirs.url}/v1x`,
      `${theirs.url}/v1/../admin`,
      `${theirs.url}/v1/%2e%2e/x`,
      `${theirs.url.replace('//', '//u:p@')}/v1`,
      `${theirs.url}/v1?x=1`,
      'file:///v1',
    ];
    for (const base_url of offList) {
      expect(
        await api.refusal('PATCH', `${session.path}/runtime`, { provider_config: { base_url } }),
      ).toEqual([422, 'invalid_provider_config']);
      expect(
        await api.refusal('POST', '/v1/providers/main/validate', { provider_config: { base_url } }),
      ).toEqual([422, 'invalid_provider_config']);
    }
    expect(
      await api.refusal('PATCH', `${session.path}/runtime`, {
        provider_config: { headers: { 'x-a': 'b' } },
      }),
    ).toEqual([422, 'invalid_provider_config']);

    theirs.keys = [undefined];
    await configure(session, { provider_config: { base_url: `${theirs.url}/v1` } });
    theirs.script((call) =>
      call.response.writeHead(307, { location: `${provider.url}/v1/chat/completions` }).end(),
    );
    expect(await api.turn(session, 'Hi', { routing: { min_backoff_ms: 0 } })).toMatchObject({
      status: 'completed',
      routing: { last_error: { code: 'provider_bad_response' } },
    });
    expect([theirs.calls.length, provider.calls.length]).toEqual([2, 0]);
    expect(JSON.stringify(theirs.calls.map((call) => call.headers))).not.toMatch(
      /mock-key|operator-header/,
    );
  });

  it.each(PROTOCOLS)('are checked by asking %s', async (id) => {
    const validate = (provider_config) =>
      system.api.request('POST', `/v1/providers/${id}/validate`, { provider_config });
    expect((await validate({ api_key: 'mock-key' })).body).toEqual({
      valid: true,
      key_checked: true,
    });
    expect(
      (await Promise.all([{ api_key: 'wrong' }, { api_key: '' }, { model: 5 }].map(validate))).map(
        ({ body }) => body.code,
      ),
    ).toEqual(['invalid_api_key', 'invalid_api_key', 'invalid_provider_config']);
  });

  it('are refused for a tenant without the feature, and from a user token', async () => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'plain', scopes: ['admin'] })).key,
    );
    await api.patch('/v1/settings', { features: { own_provider_keys: false } });
    const { path } = await api.session({ user_id: 'u' });
    const user = api.as((await api.post('/v1/tokens', { user_id: 'u' })).token);
    expect(
      await api.refusal('PATCH', `${path}/runtime`, { provider_config: { api_key: 'k' } }),
    ).toEqual([403, 'feature_disabled']);
    for (const patch of [
      { provider: 'main' },
      { provider_config: {} },
      { permission_mode: null },
      { tools: [{ type: 'workspace' }] },
    ]) {
      expect(
        await user.refusal('POST', `${path}/control`, { method: 'set_config', params: patch }),
      ).toEqual([403, 'forbidden']);
    }
  });

  it('open without the old secret after a rotation', async () => {
    const { runnel, provider } = system;
    const [key, session] = [canary(), await system.api.session()];
    provider.keys.push(key);
    await configure(session, { provider_config: { api_key: key } });
    const turnWith = async (secrets) => {
      await runnel.stop();
      runnel.env = { ...runnel.env, RUNNEL_PREVIOUS_SECRETS: '', ...secrets };
      await runnel.start();
      return system.api.turn(session, 'Hi');
    };
    const RUNNEL_SECRET = (await cli(['secret'])).stdout.trim();
    expect((await turnWith({ RUNNEL_SECRET })).error).toMatchObject({
      code: 'unsealable',
      message: expect.stringContaining('RUNNEL_PREVIOUS_SECRETS'),
    });
    const status = () => system.api.get(`${session.path}/status`);
    expect(await status()).toMatchObject({ connected: false, auth: { authenticated: false } });
    await turnWith({ RUNNEL_SECRET, RUNNEL_PREVIOUS_SECRETS: SECRET });
    expect(await status()).toMatchObject({ connected: true, auth: { authenticated: true } });
    expect((await turnWith({ RUNNEL_SECRET })).status).toBe('completed');
    expect(provider.calls.map((call) => call.headers.authorization)).toEqual([
      `Bearer ${key}`,
      `Bearer ${key}`,
    ]);
  });
});

describe('the configured stores', () => {
  it('really hold large values and routing health, and are refused by serve', async () => {
    const { api, runnel, provider } = system;
    const files = (domain) => readdirSync(join(runnel.data, 'stores', domain)).length;
    const before = files('routing');
    provider.script((call) => call.refuse(500));
    const run = await api.once('x'.repeat(300_000), { routing: { prefer: ['openai-chat'] } });
    expect((await watchAll(run.stream_url)).text).toHaveLength(300_010);
    await until(() => files('routing') > before && files('artifacts') > 0);
    expect(await cli(['serve', 'projector'], { env: runnel.serverEnv })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^runnel: stores\.artifacts\.adapter .*invalid_adapter\)\n$/),
    });
  });
});

describe('what a runtime infers', () => {
  const own = useSystem();

  it.each([
    ['openai', { prefer: ['openai'] }, 'main'],
    ['main', {}, 'anthropic'],
  ])(
    "sends an agent's model only to the provider that it was for: %s",
    async (home, routing, other) => {
      await own.api.ok('PUT', '/v1/agents/picky', { model: 'special', routing });
      const session = await own.api.session({ agent_id: 'picky' });
      for (const provider of [home, other, home]) {
        await own.api.patch(`${session.path}/runtime`, { provider });
        await own.api.turn(session, 'x');
      }
      expect(own.provider.calls.map(({ body }) => body.model)).toEqual([
        'special',
        'mock-model',
        'special',
      ]);
    },
  );

  it('runs the agent that it shows', async () => {
    const session = await own.api.session();
    const { agent } = await own.api.patch(`${session.path}/runtime`, {
      provider_config: { agent: 'picky' },
    });
    expect([
      agent,
      (await own.api.get(`${session.path}/status`)).model,
      (await own.api.turn(session, 'x')).agent_id,
    ]).toEqual(['picky', 'special', 'picky']);
  });

  it('gives a key that names no provider to the one that the session would use', async () => {
    await own.api.ok('PUT', '/v1/agents/pinned', { provider: 'anthropic' });
    const providerOf = async (body, patch) =>
      (
        await own.api.patch(`${(await own.api.session(body)).path}/runtime`, {
          provider_config: { api_key: 'k' },
          ...patch,
        })
      ).provider;
    expect([
      await providerOf({ agent_id: 'pinned' }),
      await providerOf({}, { agent: 'pinned' }),
      await providerOf({ run_defaults: { routing: { prefer: ['openai'] } } }),
    ]).toEqual(['anthropic', 'anthropic', 'openai']);
  });

  it('gives a key that names its provider to no other', async () => {
    const path = `${(await own.api.session()).path}/runtime`;
    const keyFor = (provider) => ({ provider_config: { provider, api_key: `for-${provider}` } });
    expect((await own.api.patch(path, keyFor('openai'))).provider).toBe('openai');
    expect(await own.api.refusal('PATCH', path, keyFor('anthropic'))).toEqual([
      422,
      'invalid_provider_config',
    ]);
    expect(
      (await own.api.patch(path, { provider: 'anthropic', ...keyFor('anthropic') })).provider,
    ).toBe('anthropic');
  });

  it('takes plurals and joined names for secrets, and a count of tokens for none', async () => {
    const secrets = {
      passwords: ['CANARY'],
      api_keys: 'CANARY',
      tokens: 'CANARY',
      accesstoken: 'CANARY',
      APIToken: 'CANARY',
      auth: 'CANARY',
      oauth_callback: 'CANARY',
    };
    const { provider_config } = await own.api.patch(`${(await own.api.session()).path}/runtime`, {
      provider_config: { ...secrets, max_tokens: 7 },
    });
    expect([
      JSON.stringify(provider_config).includes('CANARY'),
      provider_config.max_tokens,
    ]).toEqual([false, 7]);
  });
});
