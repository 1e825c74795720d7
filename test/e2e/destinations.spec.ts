import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { jsonGrpcClient } from '../support/grpc';
import { startCollector } from '../support/otlp';
import { MockProvider } from '../support/provider/mock-provider';
import { scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const roots = scratchFolder();
const system = useSystem(
  async (own) => {
    [own.claude, own.local, own.collector] = await Promise.all([
      MockProvider.start(),
      MockProvider.start(),
      startCollector(),
    ]);
    for (const folder of ['shared', 'acme']) mkdirSync(join(roots, folder));
    return {
      providers: {
        openai: own.provider.config('openai', { model: 'gpt-4.1' }),
        anthropic: own.claude.config('anthropic', { model: 'claude-sonnet-4-6' }),
        local: own.local.config('openai-chat', { model: 'llama' }),
      },
      model_policies: { fast: ['openai', 'local'], 'local-first': ['local', 'openai'] },
      routing: { min_backoff_ms: 1, max_backoff_ms: 1 },
      allowed_base_urls: [own.local.url],
      features: { mcp: false, workspaces: ['default', 'acme'] },
      workspaces: { roots: [roots, { path: join(roots, 'acme'), tenants: ['acme'] }] },
    };
  },
  { env: ({ collector }) => ({ ...collector.env, OTEL_TRACES_SAMPLER: 'always_on' }) },
);
afterEach(() => {
  for (const mock of [system.claude, system.local]) mock.reset();
});
afterAll(async () => {
  await Promise.all([system.claude, system.local, system.collector].map((one) => one.stop()));
  rmSync(roots, { recursive: true });
});

const codes = ({ warnings = [] }) => warnings.map(({ code }) => code);
const servedBy = ({ provider, model }) => `${provider} ${model}`;
const REFUSED = [422, 'invalid_provider_config'];
const tenantOf = async (tenant) =>
  system.api.as((await system.api.post('/v1/keys', { tenant, scopes: ['admin'] })).key);

describe("a session's own key", () => {
  it.each([
    { provider_config: { provider_id: 'anthropic', api_key: 'mine' } },
    { provider_config: { model: 'claude-opus-4-8', api_key: 'mine' } },
    { model: 'claude-opus-4-8', provider_config: { api_key: 'mine' } },
    { provider_config: { api_key: 'sk-ant-mine' } },
  ])(
    'goes to the provider that %j points to, though another has served the session',
    async (patch) => {
      const session = await system.api.session();
      await system.api.turn(session, 'Hi');
      system.claude.keys.push('mine', 'sk-ant-mine');
      await system.api.patch(`${session.path}/runtime`, patch);
      await system.api.turn(session, 'Hi');
      expect(system.claude.calls.map(({ headers }) => headers['x-api-key'])).toEqual([
        patch.provider_config.api_key,
      ]);
    },
  );

  it.each([
    { provider_id: 'openai', model: 'claude-opus-4-8', api_key: 'mine' },
    { provider_id: 'nobody', api_key: 'mine' },
    { model: 'gemini-3-flash', api_key: 'mine' },
  ])('is refused as ambiguous in %j', async (provider_config) => {
    expect(
      await system.api.refusal('PATCH', `${(await system.api.session()).path}/runtime`, {
        provider_config,
      }),
    ).toEqual(REFUSED);
  });

  it('is not sent to the provider that the session is pinned to, or checked at another, or left without its address', async () => {
    const { api } = system;
    const path = `${(await api.session()).path}/runtime`;
    await api.patch(path, { provider: 'openai' });
    expect(
      await api.refusal('PATCH', path, {
        provider_config: { model: 'claude-opus-4-8', api_key: 'mine' },
      }),
    ).toEqual(REFUSED);
    expect(
      await api.refusal('POST', '/v1/providers/openai/validate', {
        provider_config: { provider_id: 'anthropic', api_key: 'mine' },
      }),
    ).toEqual(REFUSED);
    await api.patch(path, {
      provider_config: { base_url: `${system.local.url}/v1`, api_key: 'mine' },
    });
    expect(await api.refusal('PATCH', path, { provider_config: { base_url: null } })).toEqual(
      REFUSED,
    );
  });

  it.each([
    ['apiKey', 'api_key'],
    ['API-KEY', 'api_key'],
    ['openai_api_key', 'api_key'],
    ['token', 'auth_token'],
    ['baseURL', 'base_url'],
    ['api_base', 'base_url'],
  ])('under the name %s is refused, with a pointer to %s', async (name, meant) => {
    const body = { provider_config: { [name]: 'mine' } };
    const answers = [
      await system.api.request('PATCH', `${(await system.api.session()).path}/runtime`, body),
      await system.api.request('POST', '/v1/providers/openai/validate', body),
    ];
    for (const { body: problem } of answers)
      expect(problem).toMatchObject({
        status: 422,
        detail: expect.stringContaining(`did you mean "${meant}"`),
      });
  });

  it('that Runnel only keeps is a warning on the patch and on each run, and is not called valid', async () => {
    const session = await system.api.session();
    const body = { provider_config: { openai: { api_key: 'mine' } } };
    expect([
      codes(await system.api.patch(`${session.path}/runtime`, body)),
      codes(await system.api.turn(session, 'Hi')),
    ]).toEqual([['credential_not_used'], ['credential_not_used']]);
    expect(await system.api.refusal('POST', '/v1/providers/openai/validate', body)).toEqual(
      REFUSED,
    );
  });

  it('is not copied by a fork, which warns until it has its own', async () => {
    const { api } = system;
    const session = await api.session();
    system.provider.keys.push('mine');
    await api.patch(`${session.path}/runtime`, { provider_config: { api_key: 'mine' } });
    const fork = await api.post(`${session.path}/fork`);
    const path = `/v1/sessions/${fork.id}`;
    const warned = [fork, await api.turn({ path }, 'Hi'), await api.post(`${path}/fork`)];
    expect(warned.map(codes)).toEqual(warned.map(() => ['own_key_not_copied']));
    await api.patch(`${path}/runtime`, { provider_config: { api_key: 'mine' } });
    expect(codes(await api.turn({ path }, 'Hi'))).toEqual([]);
  });
});

describe('stickiness', () => {
  const weighted = (weights) => ({ routing: { strategy: 'weighted', weights } });

  it.each([
    [{ model_policy: 'fast' }, { model_policy: 'local-first' }],
    [{}, { routing: { prefer: ['local'] } }],
    [weighted({ openai: 5 }), weighted({ local: 5 })],
    [
      { routing: { sticky_session_id: 'k' } },
      { model_policy: 'local-first', routing: { sticky_session_id: 'k' } },
    ],
  ])('after %j yields to %j', async (first, second) => {
    const session = await system.api.session();
    expect([
      (await system.api.turn(session, 'Hi', first)).provider,
      (await system.api.turn(session, 'Private', second)).provider,
    ]).toEqual(['openai', 'local']);
  });

  it('yields to a mode that is set while a call is under way', async () => {
    const { api } = system;
    const session = await api.session();
    const pending = system.provider.next();
    const run = await api.start(session, 'Hi');
    const call = await pending;
    await api.patch(`${session.path}/runtime`, { mode: 'local-first' });
    call.text('Yes').finish();
    await api.ended(run);
    expect((await api.turn(session, 'Private')).provider).toBe('local');
  });

  it('gives a named model to the heaviest provider, or to the one of its vendor', async () => {
    expect([
      servedBy(await system.api.once('Hi', { ...weighted({ local: 5 }), model: 'bigger' })),
      servedBy(
        await system.api.once('Hi', { ...weighted({ local: 5 }), model: 'claude-opus-4-8' }),
      ),
    ]).toEqual(['local bigger', 'anthropic claude-opus-4-8']);
  });

  it('sends no vendor the model of an excluded provider', async () => {
    const run = await system.api.once('Hi', { model: 'llama', routing: { exclude: ['local'] } });
    expect([servedBy(run), codes(run)]).toEqual(['openai gpt-4.1', ['model_not_used']]);
  });

  it('gives set_model to the provider that serves the session, and to no other after a failover', async () => {
    const { api } = system;
    const session = await api.session();
    system.provider.script((call) => call.refuse(500));
    expect((await api.turn(session, 'Hi')).provider).toBe('anthropic');
    await api.post(`${session.path}/control`, { method: 'set_model', params: { model: 'bigger' } });
    const runs = [await api.turn(session, 'Hi')];
    system.claude.script((call) => call.refuse(500));
    runs.push(await api.turn(session, 'Hi'));
    await until(
      async () => (await api.get('/v1/providers/anthropic')).health.blocked_until === null,
    );
    runs.push(await api.turn(session, 'Hi'));
    expect(runs.map((run) => [servedBy(run), codes(run)])).toEqual([
      ['anthropic bigger', []],
      ['openai gpt-4.1', ['model_not_used']],
      ['anthropic bigger', []],
    ]);
  });
});

describe('a tenant', () => {
  it('without telemetry has no span exported, whatever the sampler says', async () => {
    const quiet = await tenantOf('quiet');
    await quiet.patch('/v1/settings', { telemetry_enabled: false });
    const run = await quiet.once('Hi');
    await (await fetch(run.stream_url)).text();
    await Promise.all(['sessions', 'usage', 'audit'].map((list) => quiet.get(`/v1/${list}`)));
    const control = await system.api.once('Hi');
    await until(() =>
      ['settle', 'audit run.completed', 'project run.completed'].every((name) =>
        system.collector.trace(control.trace_id).some((span) => span.name === name),
      ),
    );
    expect(system.collector.trace(run.trace_id)).toEqual([]);
  });

  it('cannot turn on what the file turns off or gives to others, and can turn its own off and on', async () => {
    const [acme, other] = [await tenantOf('acme'), await tenantOf('other')];
    for (const features of [{ workspaces: true }, { mcp: true }])
      expect(await other.refusal('PATCH', '/v1/settings', { features })).toEqual([
        403,
        'feature_disabled',
      ]);
    expect(
      await other.refusal('POST', '/v1/runs', {
        input: 'Hi',
        workspace: { path: join(roots, 'shared') },
      }),
    ).toEqual([403, 'feature_disabled']);
    for (const workspaces of [false, true])
      expect(
        (await acme.patch('/v1/settings', { features: { workspaces } })).features,
      ).toMatchObject({ workspaces, mcp: false });
    expect((await other.get('/v1/settings')).features.workspaces).toBe(false);
  });

  it("reaches no root of another's, from inside or from above", async () => {
    const acme = await tenantOf('acme');
    const statusOf = async (api, folder) =>
      (
        await api.request('POST', '/v1/runs?wait_ms=30000', {
          input: 'Hi',
          workspace: { path: join(roots, folder) },
        })
      ).status;
    const statuses = [];
    for (const api of [acme, system.api])
      for (const folder of ['shared', 'acme', '.']) statuses.push(await statusOf(api, folder));
    expect(statuses).toEqual([202, 202, 202, 202, 422, 422]);
  });
});

describe('an empty list over gRPC', () => {
  it('is a warning where it was lost, and arrives by empty_lists', async () => {
    const { api } = system;
    const grpc = jsonGrpcClient(system.runnel.info.grpc);
    await api.ok('PUT', '/v1/agents/armed', { tools: [{ name: 'drop_table' }] });
    const run = async (more) =>
      (
        await grpc.call(api.key, 'RunOnce', {
          input: 'Hi',
          wait_ms: 30_000,
          session: { agent_id: 'armed' },
          ...more,
        })
      ).run;
    const policies = [{ name: 'nothing', allow_tools: [] }];
    expect(codes(await run({ policies }))).toEqual(['empty_policy']);
    expect(codes(await run({ policies, empty_lists: ['policies.0.allow_tools'] }))).toEqual([]);
    await run({ empty_lists: ['tools'] });
    expect(system.provider.calls.map((call) => call.toolNames)).toEqual([['drop_table'], [], []]);

    await api.ok('PUT', '/v1/agents/closed', { policies });
    expect(
      (await grpc.call(api.key, 'GetAgent', { agent_id: 'closed' })).agent.options.policies,
    ).toEqual([{ name: 'nothing', deny_tools: ['*'] }]);
    grpc.close();
  });
});
