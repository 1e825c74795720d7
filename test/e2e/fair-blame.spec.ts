import { describe, expect, it } from '@jest/globals';
import { useSystem } from '../support/system';
import { until } from '../support/until';

/** Each test has a provider of its own, since health is shared. */
const SPARES = Array.from({ length: 14 }, (_, n) => `spare${n}`);
const system = useSystem(({ provider }) => ({
  providers: Object.fromEntries(
    SPARES.map((id) => [id, provider.config('openai-chat', { model: id })]),
  ),
}));

const health = async (api, id) => (await api.get(`/v1/providers/${id}`)).health;
const tenant = async (name) =>
  system.api.as((await system.api.post('/v1/keys', { tenant: name, scopes: ['admin'] })).key);
const ok = (call) => call.text('Fine').finish();
const HEALTHY = { healthy: true, blocked_until: null };

describe('one caller', () => {
  it.each([
    ['a 500', (call) => call.refuse(500)],
    ['a 503 with a long Retry-After', (call) => call.refuse(503, 'Later', { 'retry-after': '2' })],
  ])('whose every request gets %s costs others one step, once', async (_what, fail) => {
    const [provider, other] = [SPARES.shift(), await tenant('bystander')];
    system.provider.answer = (call) => (call.input === 'bad' ? fail(call) : ok(call));
    const spoil = () =>
      system.api.once('bad', {
        provider,
        session: { user_id: 'mallory' },
        routing: { max_attempts: 1, min_backoff_ms: 0 },
      });
    await spoil();
    const step = { consecutive_failures: 1, backoff_ms: 1000 };
    expect([await health(other, provider), await health(system.api, provider)]).toMatchObject([
      step,
      step,
    ]);
    for (const api of [other, system.api])
      expect((await api.once('good', { provider })).status).toBe('completed');
    for (let round = 0; round < 2; round++) {
      await Promise.all([spoil(), spoil()]);
      expect([await health(other, provider), await health(system.api, provider)]).toMatchObject([
        HEALTHY,
        HEALTHY,
      ]);
    }
  });

  it("cannot block a provider with its run's own routing, or from many sessions", async () => {
    const [provider, other] = [SPARES.shift(), await tenant('bystander')];
    system.provider.answer = (call) => call.refuse(500);
    const routing = { max_attempts: 10, min_backoff_ms: 0 };
    for (let session = 0; session < 5; session++)
      expect((await system.api.once('bad', { provider, routing })).attempt).toBe(10);
    expect([
      (await health(other, provider)).backoff_ms,
      (await health(system.api, provider)).backoff_ms,
    ]).toEqual([1000, 16_000]);
  });

  it('whose paste is too large for the rate limit is not retried, and its session goes on', async () => {
    const { api } = system;
    const provider = SPARES.shift();
    system.provider.answer = (call) =>
      call.prompt.length > 120_000
        ? call.refuse(
            429,
            'Request too large for gpt-4o in organization org-1 on tokens per min (TPM): Limit 30000, Requested 38112. The input or output tokens must be reduced in order to run successfully.',
            {},
            'rate_limit_exceeded',
          )
        : ok(call);
    const session = await api.session({ run_defaults: { provider } });
    await api.turn(session, 'Hello');
    expect(await api.turn(session, 'paste '.repeat(25_000))).toMatchObject({
      attempt: 1,
      error: { code: 'provider_rejected_request' },
    });
    expect([await health(api, provider), (await api.turn(session, 'hi')).status]).toMatchObject([
      HEALTHY,
      'completed',
    ]);
    expect(system.provider.calls.map((call) => call.turns.length)).toEqual([1, 3, 3]);
  });

  it('cannot speak for the provider through an error that quotes it', async () => {
    const { api } = system;
    const provider = SPARES.shift();
    system.provider.answer = (call) =>
      call.refuse(
        400,
        call.input === 'Hi' ? 'Your credit balance is too low' : `Invalid: ${call.input}`,
      );
    const quoted = await api.once('my credit balance is too low', { provider });
    expect([quoted.error.code, await health(api, provider)]).toMatchObject([
      'provider_rejected_request',
      HEALTHY,
    ]);
    const real = await api.once('Hi', { provider });
    expect([real.error.code, (await health(api, provider)).healthy]).toEqual([
      'provider_quota_exceeded',
      false,
    ]);
  });
});

describe('a provider that is really down', () => {
  it('backs off by 1, 2, 4 and 8 s for a session, and by a step for each tenant for everyone', async () => {
    const { api } = system;
    const provider = SPARES.shift();
    const times = [];
    system.provider.answer = (call) => {
      times.push(Date.now());
      call.refuse(500);
    };
    const session = await api.session();
    await api.turn(session, 'Hi', { provider, routing: { max_attempts: 4 } });
    expect([1000, 2000, 4000].map((ms, at) => times[at + 1] - times[at] >= ms)).toEqual([
      true,
      true,
      true,
    ]);
    expect((await api.get(`${session.path}/providers/${provider}`)).health.backoff_ms).toBe(8000);
    const [watcher, steps] = [await tenant('watcher'), []];
    for (const name of ['b', 'c', 'd']) {
      steps.push((await health(watcher, provider)).backoff_ms);
      await (
        await tenant(name)
      ).once('Hi', { provider, routing: { max_attempts: 1, min_backoff_ms: 0 } });
    }
    expect([...steps, (await health(watcher, provider)).backoff_ms]).toEqual([
      1000, 2000, 4000, 8000,
    ]);
  });
});

describe('a rate limit', () => {
  it('of 10 requests a second lets 200 runs complete in their order, with under two requests a run', async () => {
    const { api } = system;
    const provider = SPARES.shift();
    const served = [];
    system.provider.answer = (call) => {
      if (Date.now() - (served.at(-10)?.at ?? 0) < 1000)
        return call.refuse(429, 'Rate limit reached', { 'retry-after': '1' });
      served.push({ at: Date.now(), input: call.input });
      ok(call);
    };
    const runs = await Promise.all(
      Array.from({ length: 200 }, (_, n) => api.post('/v1/runs', { input: `${n}`, provider })),
    );
    const ended = await Promise.all(runs.map((run) => api.get(`/v1/runs/${run.id}?wait_ms=90000`)));
    expect(ended.filter(({ status }) => status !== 'completed')).toEqual([]);
    expect(system.provider.calls.length).toBeLessThan(400);
    const asked = served.slice(30).map(({ input }) => Date.parse(runs[input].created_at));
    expect(asked.filter((at, place) => at < asked[place - 1]).length).toBeLessThan(15);
  }, 120_000);

  it('is waited out without using up attempts, but only for so long', async () => {
    const { api } = system;
    const limited = (call) => call.refuse(429, 'Slow down', { 'retry-after-ms': '20' });
    const routing = { max_attempts: 1, min_backoff_ms: 0 };
    system.provider.answer = ok;
    system.provider.script(limited, limited, limited);
    expect((await api.once('Hi', { provider: SPARES.shift(), routing })).status).toBe('completed');
    system.provider.answer = limited;
    for (const max_rate_limit_wait_ms of [0, 500]) {
      system.provider.reset();
      const run = await api.once('Hi', {
        provider: SPARES.shift(),
        routing: { ...routing, max_rate_limit_wait_ms },
      });
      expect([run.error.code, system.provider.calls.length > 1]).toEqual([
        'provider_rate_limited',
        max_rate_limit_wait_ms > 0,
      ]);
    }
  });

  it('is not cut short by a success that began before it', async () => {
    const { api } = system;
    const provider = SPARES.shift();
    const pending = system.provider.next();
    const slow = await api.post('/v1/runs', { input: 'Slow', provider });
    const call = await pending;
    system.provider.script((one) => one.refuse(429, 'Later', { 'retry-after': '50' }));
    const waiting = await api.post('/v1/runs', { input: 'Limited', provider });
    const { blocked_until } = await until(
      async () => (await health(api, provider)).blocked_until && health(api, provider),
    );
    ok(call);
    await api.ended(slow);
    expect([(await health(api, provider)).blocked_until, system.provider.calls.length]).toEqual([
      blocked_until,
      2,
    ]);
    await api.post(`/v1/runs/${waiting.id}/cancel`);
  });
});
