import { afterAll, describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { startCollector } from '../support/otlp';
import { MockProvider, PROTOCOLS } from '../support/provider/mock-provider';
import { heldRun, useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

/** Each test has providers of its own, since health is shared. */
const SPARES = Array.from({ length: 14 }, (_, n) => `spare${n}`);

const system = useSystem(
  async (own) => {
    [own.backup, own.collector] = [await MockProvider.start(), await startCollector()];
    const gone = await startProxy(1);
    gone.stop();
    const { provider, backup } = own;
    const providers = {
      ...Object.fromEntries(SPARES.map((id) => [id, provider.config()])),
      ...Object.fromEntries(
        PROTOCOLS.flatMap((type) => [
          [type, provider.config(type)],
          [`gone-${type}`, provider.config(type, { base_url: `http://127.0.0.1:${gone.port}` })],
        ]),
      ),
      backup: backup.config('openai', {
        model: 'backup-model',
        capabilities: [{ type: 'code_execution' }],
      }),
    };
    return {
      providers,
      timeouts: { first_token_ms: 2500, idle_ms: 2500 },
      model_policies: { deep: ['backup'] },
    };
  },
  { env: ({ collector }) => collector.env },
);
afterAll(() => Promise.all([system.backup.stop(), system.collector.stop()]));

const spare = () => SPARES.shift();
const health = async (id, api = system.api) => (await api.get(`/v1/providers/${id}`)).health;
const NO_BACKOFF = { min_backoff_ms: 0 };

describe.each(PROTOCOLS)('when %s fails', (type) => {
  const FAULTS = [
    ['a 529', 'provider_overloaded', (call) => call.refuse(529)],
    ['a 500', 'provider_error', (call) => call.refuse(500)],
    ['a bad key', 'provider_auth_failed', (call) => call.refuse(401)],
    [
      'no credit',
      'provider_quota_exceeded',
      (call) => call.refuse(429, 'Pay up', {}, 'insufficient_quota'),
    ],
    ['a clean close', 'provider_stream_cut', (call) => call.text('Wrong').end(), true],
    ['a dropped socket', 'provider_stream_cut', (call) => call.text('Wrong').drop(), true],
    [
      'a broken line',
      'provider_bad_response',
      (call) => call.text('Wrong').raw('event: x\ndata: {"broken\n\n'),
      true,
    ],
    [
      'an error event',
      /^provider_(overloaded|error)$/,
      (call) => call.text('Wrong').errorEvent(),
      true,
    ],
    [
      'a 429 with Retry-After',
      'provider_rate_limited',
      (call) => call.refuse(429, 'Slow down', { 'retry-after': '0.05' }),
    ],
  ];

  async function expectFailover(first, reason, wasShown, api = system.api) {
    const run = await api.post('/v1/runs', {
      input: 'Hi',
      routing: { ...NO_BACKOFF, prefer: [first, 'backup'] },
    });
    const viewer = await watchAll(run.stream_url);
    expect([viewer.text, viewer.types.slice(2)]).toEqual([
      'You said: Hi',
      [
        ...(wasShown ? ['message.discarded'] : []),
        'run.rerouted',
        'message.completed',
        'run.completed',
      ],
    ]);
    const error = { code: expect.stringMatching(reason), message: expect.stringContaining(first) };
    expect(await api.ended(run)).toMatchObject({
      provider: 'backup',
      model: 'backup-model',
      attempt: 2,
      usage: { output_tokens: 5 },
      routing: { reroutes: [{ from: first, to: 'backup', reason: error.code }], last_error: error },
    });
  }

  it('with a refused connection, the next provider gives the exact text', () =>
    expectFailover(`gone-${type}`, 'provider_unreachable'));

  it.each([false, true])(
    'with a stall (after a token: %s), the next provider gives the exact text',
    async (afterToken) => {
      const api = system.api.as(
        (await system.api.post('/v1/keys', { tenant: 'hasty', scopes: ['admin'] })).key,
      );
      await api.patch('/v1/settings', {
        timeouts: {
          [afterToken ? 'idle_ms' : 'first_token_ms']: 700,
          [afterToken ? 'first_token_ms' : 'idle_ms']: null,
        },
      });
      system.provider.script((call) => (afterToken ? call.text('Wrong') : call.begin()));
      await expectFailover(type, 'provider_timeout', afterToken, api);
      await system.provider.calls[0].closed;
      // That one tenant was impatient is no reason to block the provider for all.
      expect((await health(type)).healthy).toBe(true);
    },
  );

  it.each(FAULTS)(
    'with %s, the next provider gives the exact text',
    async (_what, reason, script, wasShown = false) => {
      system.provider.script(script);
      await expectFailover(type, reason, wasShown);
    },
  );
});

describe('routing', () => {
  it('does not fail over or blame the provider for a 400, an unknown model or a cancel', async () => {
    const { api, provider, backup } = system;
    const id = spare();
    const routing = { prefer: [id, 'backup'] };
    backup.reset();
    provider.script(
      (call) => call.refuse(400, 'Too long'),
      (call) => call.refuse(404, 'No such model'),
    );
    const failed = [
      await api.once('Hi', { routing }),
      await api.once('Hi', { routing, model: 'typo' }),
    ];
    const { run } = await heldRun(system, await api.session(), 'x', { routing });
    await api.post(`/v1/runs/${run.id}/cancel`);
    expect(failed).toMatchObject(
      ['Too long', 'No such model'].map((text) => ({
        status: 'failed',
        attempt: 1,
        error: { code: 'provider_rejected_request', message: expect.stringContaining(text) },
      })),
    );
    expect([backup.calls.length, await health(id)]).toMatchObject([
      0,
      { healthy: true, consecutive_failures: 0 },
    ]);
  });

  it('retries a lone provider with back-off, fails with the last error, and clears on success', async () => {
    const { api, provider } = system;
    const [id, routing, times] = [spare(), { min_backoff_ms: 100 }, []];
    const fail = (status) => (call) => {
      times.push(Date.now());
      if (status) call.refuse(status);
      else call.text('Cut').end();
    };
    provider.script(fail(500), fail(529), fail());
    const run = await api.once('Hi', { provider: id, routing });
    expect(run).toMatchObject({
      status: 'failed',
      attempt: 3,
      output: { text: '' },
      error: { code: 'provider_stream_cut' },
    });
    expect([
      times[1] - times[0] >= 100,
      times[2] - times[1] >= 200,
      (await watchAll(run.stream_url)).text,
    ]).toEqual([true, true, '']);
    expect((await api.get(`/v1/sessions/${run.session_id}/providers/${id}`)).health).toMatchObject({
      consecutive_failures: 3,
      backoff_ms: 4000,
      last_error: 'provider_stream_cut',
    });

    expect((await api.once('Hi', { provider: id, routing })).status).toBe('completed');
    expect(await health(id)).toMatchObject({ healthy: true, backoff_ms: 0, blocked_until: null });
  });

  it('blames a provider that stalls past the usual time-out', async () => {
    const id = spare();
    system.provider.script(() => {});
    expect(
      (await system.api.once('Hi', { provider: id, routing: { max_attempts: 1 } })).error.message,
    ).toContain('timeouts.first_token_ms');
    expect((await health(id)).last_error).toBe('provider_timeout');
  });

  it('records a move in the trace', async () => {
    system.provider.script((call) => call.refuse(529));
    const { trace_id } = await system.api.once('Hi', { routing: { prefer: [spare(), 'backup'] } });
    const agent = await until(() =>
      system.collector.trace(trace_id).find((span) => span.name.startsWith('invoke_agent')),
    );
    const calls = system.collector.trace(trace_id).filter((span) => span.name.startsWith('chat'));
    expect([
      agent.events.map((event) => event.name),
      calls.map((span) => span.attributes['error.type']),
    ]).toEqual([['run.rerouted'], ['provider_overloaded', undefined]]);
  });

  it('keeps a session, or a sticky key, with the provider that last served it', async () => {
    const { api, provider } = system;
    const [id, session] = [spare(), await api.session()];
    const routing = { ...NO_BACKOFF, prefer: [id, 'backup'] };
    provider.script((call) => call.refuse(500));
    await api.turn(session, 'Moves', { routing });
    await api.once('Binds', { provider: 'backup', routing: { sticky_session_id: 'k' } });
    const runs = [
      await api.turn(session, 'Stays', { routing }),
      await api.once('Bound', { routing: { ...routing, sticky_session_id: 'k' } }),
      await api.once('Unbound', { routing: { ...routing, sticky_session_id: 'other' } }),
      await api.turn(session, 'Expired', { routing: { ...routing, sticky_ttl_ms: 0 } }),
    ];
    expect(runs.map((run) => run.provider)).toEqual(['backup', 'backup', id, id]);
  });

  it('lets a run that names another model leave the provider that last served', async () => {
    const { api } = system;
    const session = await api.session();
    const served = [];
    for (const model of ['backup-model', undefined, 'mock-model', undefined])
      served.push((await api.turn(session, 'Hi', { model })).model);
    expect(served).toEqual(['backup-model', 'backup-model', 'mock-model', 'mock-model']);
  });

  it('warns of an optional capability that only a later candidate has', async () => {
    const optional_capabilities = [{ type: 'code_execution' }];
    const warningsWith = async (options) =>
      (await system.api.once('Hi', { optional_capabilities, ...options })).warnings;
    expect([await warningsWith({}), await warningsWith({ model_policy: 'deep' })]).toMatchObject([
      [{ code: 'missing_optional_capability' }],
      [],
    ]);
  });

  it('goes by weights, model policies and capabilities', async () => {
    const { api } = system;
    const choices = [
      { routing: { strategy: 'weighted', weights: { backup: 2 } } },
      { model_policy: 'deep' },
      { required_capabilities: [{ type: 'code_execution' }] },
    ];
    for (const options of choices) expect((await api.once('Hi', options)).provider).toBe('backup');
    expect(
      (
        await api.once('Hi', {
          model_policy: 'deep',
          optional_capabilities: [{ type: 'resource' }],
        })
      ).warnings,
    ).toMatchObject([{ code: 'missing_optional_capability' }]);
    expect(
      await api.refusal('POST', '/v1/runs', {
        input: 'x',
        session: { id: 'never' },
        required_capabilities: [{ type: 'file_access' }],
      }),
    ).toEqual([422, 'missing_required_capability']);
    expect(await api.refusal('GET', '/v1/sessions/never')).toEqual([404, 'session_not_found']);
    expect(await api.refusal('POST', '/v1/runs', { input: 'x', model_policy: 'none' })).toEqual([
      400,
      'invalid_request',
    ]);
  });

  it('leaves out the excluded, and stops at max_attempts though others are left', async () => {
    const { api, provider } = system;
    const prefer = [spare(), spare(), spare(), 'backup'];
    provider.script(...Array(2).fill((call) => call.refuse(500)));
    expect(
      await api.once('Hi', { routing: { prefer, exclude: [prefer[0]], max_attempts: 2 } }),
    ).toMatchObject({
      status: 'failed',
      routing: {
        reroutes: [{ from: prefer[1], to: prefer[2] }],
        last_error: { message: expect.stringContaining(prefer[2]) },
      },
    });
  });

  it("shows in a session's status where its next run would go, and how that provider is", async () => {
    const { api, provider } = system;
    const id = spare();
    const sessionWith = (routing) => api.session({ run_defaults: { routing } });
    const status = (session) => api.get(`${session.path}/status`);
    const weighted = await sessionWith({ strategy: 'weighted', weights: { backup: 2 } });
    const [sticky, loose] = [
      await sessionWith({ prefer: [id] }),
      await sessionWith({ prefer: [id], sticky_ttl_ms: 0 }),
    ];
    for (const session of [sticky, loose]) await api.turn(session, 'Hi', { provider: 'backup' });
    expect(await Promise.all([weighted, sticky, loose].map(status))).toMatchObject(
      ['backup', 'backup', id].map((shown) => ({ provider: shown })),
    );

    const pinned = await api.session({ run_defaults: { provider: id } });
    provider.script((call) => call.refuse(429, 'Later', { 'retry-after': '600' }));
    await api.turn(pinned, 'Hi', { routing: { max_attempts: 1 } });
    expect([await status(loose), await status(pinned)]).toMatchObject([
      { health: 'degraded', connected: true },
      { health: 'unavailable', connected: false },
    ]);
  });

  it('moves a conversation with reasoning and tools from Anthropic to OpenAI and back', async () => {
    const { api, provider } = system;
    const session = await api.session({
      run_defaults: { routing: NO_BACKOFF, max_thinking_tokens: 2000 },
    });
    const types = ['anthropic', 'openai', 'openai-chat', 'anthropic', 'openai'];
    for (const type of types) {
      provider.script((call) =>
        call
          .reasoning(`secret thought of ${type}`)
          .text(' ')
          .tool('odd.name', '{"cut', 'functions.add:0')
          .finish(),
      );
      expect((await api.turn(session, `Ask ${type}`, { provider: type })).status).toBe('completed');
    }
    const sent = provider.calls.map((call) => JSON.stringify(call.body));
    expect(sent.map((body) => [...new Set(body.match(/thought of [\w-]+/g))])).toEqual([
      [],
      [],
      [],
      ['thought of anthropic'],
      ['thought of openai'],
    ]);
    expect(provider.calls[3].body).toMatchObject({
      thinking: { type: 'enabled', budget_tokens: 2000 },
      cache_control: { type: 'ephemeral' },
    });
    expect(provider.calls[4].body).toMatchObject({
      store: false,
      reasoning: { effort: 'low' },
      prompt_cache_key: provider.calls[1].body.prompt_cache_key,
    });
  });

  it('lets one probe through a half-open breaker, across two executors', async () => {
    const { api, provider, runnel } = system;
    const second = await runnel.serve('run-executor');
    const routing = {
      ...NO_BACKOFF,
      prefer: [spare(), 'backup'],
      circuit_breaker: { failure_threshold: 2, cooldown_ms: 300 },
    };
    provider.script(
      (call) => call.refuse(500),
      (call) => call.refuse(500),
    );
    for (const n of [1, 2]) await api.once(`Fail ${n}`, { routing });
    const openedAt = Date.now();
    await until(() => Date.now() - openedAt > 300, 'the cool-down');

    const probe = provider.next();
    // A run with a `start_at` is not claimed with its command, so either executor may get it.
    const body = { input: 'Probe?', routing, start_at: new Date().toISOString() };
    const runs = await Promise.all(Array.from({ length: 24 }, () => api.post('/v1/runs', body)));
    const call = await probe;
    const alive = setInterval(() => call.text('.'), 200);
    const now = () => Promise.all(runs.map((run) => api.get(`/v1/runs/${run.id}`)));
    await until(
      async () => (await now()).filter((run) => run.status === 'completed').length === 23,
    ).finally(() => clearInterval(alive));
    expect(provider.calls).toHaveLength(3);
    await until(
      () => second.run.stderr.includes('run ended'),
      'the second executor to have taken part',
    );
    call.finish();
    await Promise.all(runs.map((run) => api.ended(run)));
    expect((await api.once('Closed', { routing })).provider).toBe(routing.prefer[0]);
    await second.stop();
  });

  it('keeps a Retry-After through a restart, and waits for it only if the run has the time', async () => {
    const { provider, runnel } = system;
    const id = spare();
    provider.script((call) => call.refuse(429, 'Later', { 'retry-after': '600' }));
    await system.api.once('Hi', { routing: { prefer: [id, 'backup'] } });
    await runnel.stop();
    await runnel.start();

    const { api } = system;
    expect(await api.once('Skips', { routing: { prefer: [id, 'backup'] } })).toMatchObject({
      provider: 'backup',
      attempt: 1,
    });
    expect((await api.once('Hurried', { provider: id, timeout_ms: 60_000 })).error.code).toBe(
      'no_provider_available',
    );
    const patient = await api.post('/v1/runs', { input: 'Waits', provider: id });
    await (await watch(patient.stream_url)).gets('run.started');
    expect(await api.post(`/v1/runs/${patient.id}/cancel`)).toMatchObject({
      status: 'cancelled',
      usage: { input_tokens: 0 },
    });
    expect(provider.calls).toHaveLength(1);
  });
});
