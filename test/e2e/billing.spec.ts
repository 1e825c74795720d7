import { describe, expect, it } from '@jest/globals';
import { Api, watch } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { query } from '../support/postgres';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const price = { input: 3, output: 15, cache_read: 0.3, cache_write: 3.75 };
const system = useSystem(
  ({ provider }) => ({
    providers: {
      main: provider.config('anthropic', { price }),
      spare: provider.config('openai-chat', { price }),
      dear: provider.config('openai-chat', { price: { input: 300, output: 1500 } }),
      unpriced: provider.config('openai-chat'),
    },
    model_policies: { usual: ['main', 'spare'] },
    sweep_ms: 50,
  }),
  { args: ['--split'], isPooled: true },
);

const main = { provider: 'main', max_output_tokens: 1000 };
let users = 0;

async function funded(amount_usd) {
  const { api } = system;
  const id = `user${++users}`;
  if (amount_usd) await api.post(`/v1/accounts/${id}/credits`, { amount_usd });
  return {
    id,
    session: await api.session({ user_id: id }),
    get: () => api.get(`/v1/accounts/${id}`),
    async settled() {
      return until(async () => ((await this.get()).held_usd === '0.00' ? this.get() : undefined));
    },
    charges: async () =>
      (await api.get(`/v1/accounts/${id}/ledger?limit=1000`)).data.filter(
        ({ kind }) => kind !== 'credit',
      ),
  };
}

describe('a prepaid account', () => {
  it("of a tenant is not that of a user who has the tenant's name", async () => {
    const { key } = await system.api.post('/v1/keys', { tenant: 'ann', scopes: ['admin'] });
    const admin = new Api(system.api.url, key);
    await admin.post('/v1/accounts/ann/credits', { amount_usd: '1' });
    const user = new Api(admin.url, (await admin.post('/v1/tokens', { user_id: 'ann' })).token);
    const session = await admin.session({ user_id: 'ann' });
    await admin.turn(session, 'Hi', main);

    expect(await user.refusal('GET', '/v1/accounts/ann')).toEqual([404, 'account_not_found']);
    expect((await user.get('/v1/accounts/user:ann/ledger')).data).toHaveLength(1);
    expect((await admin.get('/v1/accounts/ann')).available_usd).toBe('1.00');
  });

  it('lets exactly three of 50 racing runs reach the provider, when it has credit for three', async () => {
    const { api, runnel, provider } = system;
    const [account, second] = [await funded('0.05'), await runnel.serve('command-api')];
    provider.script(...Array(50).fill(() => {}));
    const body = { input: 'Race', ...main, session: { user_id: account.id } };
    const replies = await Promise.all(
      Array.from({ length: 50 }, (_, n) =>
        (n % 2 ? api : second.api).request('POST', '/v1/runs', body),
      ),
    );
    const accepted = replies.filter(({ status }) => status < 300);
    expect([
      accepted.length,
      replies.filter(({ status, body }) => status === 402 && body.code === 'insufficient_credits')
        .length,
    ]).toEqual([3, 47]);

    await until(() => provider.calls.length === 3);
    for (const call of provider.calls) call.text('Done').finish();
    await Promise.all(accepted.map(({ body }) => api.ended(body)));
    expect([provider.calls.length, (await account.settled()).balance_usd]).toEqual([3, '0.049685']);
    await second.stop();
  });

  it('refuses credit for the input but not the longest output, at the dearest candidate', async () => {
    const { session } = await funded('0.01');
    const ask = (options) =>
      system.api.refusal('POST', `${session.path}/runs`, { input: 'Hi', ...options });
    expect(await ask(main)).toEqual([402, 'insufficient_credits']);
    expect(await ask({ max_output_tokens: 100, routing: { exclude: ['unpriced'] } })).toEqual([
      402,
      'insufficient_credits',
    ]);
    expect((await ask({ provider: 'unpriced' }))[1]).toBe('unknown_price');
    expect([system.provider.calls, (await system.api.get(`${session.path}/runs`)).data]).toEqual([
      [],
      [],
    ]);
    expect((await system.api.turn(session, 'Hi', { ...main, max_output_tokens: 100 })).status).toBe(
      'completed',
    );
  });

  it('pays for cached tokens once, at their own rate, also after redelivery', async () => {
    const { api, provider, runnel } = system;
    const account = await funded('1');
    provider.script((call) =>
      call.using({ input: 3, cacheWrite: 12_304, output: 550 }).text('Hi').finish(),
    );
    await api.turn(account.session, 'Hi', { provider: 'main' });
    const charged = async () => [(await account.settled()).balance_usd, await account.charges()];
    const expected = [
      '0.945601',
      [{ kind: 'charge', amount_usd: '-0.054399', cost_usd: '0.054399', price }],
    ];
    expect(await charged()).toMatchObject(expected);

    await query(runnel.info.database_url, 'drop schema billing cascade');
    await api.once('Wakes billing', main);
    expect(await until(charged)).toMatchObject(expected);
  });

  it.each(['main', 'spare'])(
    'pays for tokens read from the cache of %s at their rate',
    async (provider) => {
      const account = await funded('1');
      system.provider.script((call) => call.using({ cacheRead: 100 }).text('Hi').finish());
      await system.api.turn(account.session, 'Hi', { provider });
      expect(await account.charges()).toMatchObject([{ amount_usd: '-0.000135' }]);
    },
  );

  it("is the tenant's own for a session without a user, and its ledger adds up", async () => {
    const { key } = await system.api.post('/v1/keys', { tenant: 'acme', scopes: ['admin'] });
    const api = system.api.as(key);
    await api.post('/v1/accounts/acme/credits', { amount_usd: '0.01' });
    expect(await api.refusal('POST', '/v1/runs', { input: 'Hi', ...main })).toEqual([
      402,
      'insufficient_credits',
    ]);
    await api.once('Hi', { ...main, max_output_tokens: 100 });
    await api.once('Hi', { ...main, session: { user_id: 'ann' } });
    const { data } = await api.get('/v1/accounts/acme/ledger');
    expect(data.map(({ amount_usd }) => amount_usd)).toEqual(['0.01', '-0.000105']);
    expect((await api.get('/v1/accounts/acme')).balance_usd).toBe('0.009895');
  });

  it('pays step by step, for a child run too, and for a run that was waiting when it got credit', async () => {
    const { api, provider } = system;
    const account = await funded();
    await api.ok('PUT', '/v1/agents/helper', main);
    const run = await api.start(account.session, 'Hi', {
      ...main,
      tools: [{ type: 'agent', agent_id: 'helper' }],
      start: false,
    });
    await api.post(`/v1/accounts/${account.id}/credits`, { amount_usd: '1' });
    provider.script((call) => call.tool('helper', { input: 'Help' }).finish());
    await api.post(`/v1/runs/${run.id}/execute`);
    const [child] = (await until(async () => (await api.ended(run)).ended_at && api.ended(run)))
      .child_run_ids;
    expect(await account.charges()).toMatchObject([
      { kind: 'charge', run_id: run.id, step: 1 },
      { kind: 'charge', run_id: child, step: 1 },
      { kind: 'charge', run_id: run.id, step: 2 },
    ]);
    expect((await account.settled()).balance_usd).toBe('0.999685');
  });

  it('pays one estimated charge for a cancel before the usage frame, and gets the rest back', async () => {
    const account = await funded('1');
    const { run } = await heldRun(system, account.session, 'Half an answer', {
      ...main,
      provider: 'spare',
    });
    await (await watch(run.stream_url)).sees('Half an answer');
    expect(Number((await account.get()).held_usd)).toBeGreaterThan(0.015);
    await system.api.post(`/v1/runs/${run.id}/cancel`);
    const [{ balance_usd }, charges] = [await account.settled(), await account.charges()];
    expect(charges).toMatchObject([{ estimated: true, run_id: run.id }]);
    expect(Number(balance_usd)).toBeLessThan(1);
    expect(Number(balance_usd) - Number(charges[0].amount_usd)).toBeCloseTo(1, 9);
  });

  it('never pays above its hold, whatever the provider reports', async () => {
    const account = await funded('0.02');
    system.provider.script((call) => call.using({ output: 1e6 }).text('Hi').finish());
    await system.api.turn(account.session, 'Hi', main);
    expect(Number((await account.settled()).balance_usd)).toBeGreaterThanOrEqual(0);
    expect(await account.charges()).toMatchObject([{ cost_usd: '15.00003' }]);
  });

  it("does not pay for a discarded attempt, which is the operator's cost", async () => {
    const account = await funded('1');
    system.provider.script((call) => call.text('Lost').errorEvent());
    await system.api.turn(account.session, 'Hi', { model_policy: 'usual' });
    expect([(await account.settled()).balance_usd, (await account.charges()).length]).toEqual([
      '0.999895',
      1,
    ]);
    const [row] = (await system.api.get(`/v1/usage?user_id=${account.id}`)).data;
    expect([row.cost_usd, Number(row.discarded_cost_usd) > 0]).toEqual(['0.000105', true]);
  });

  it('ends a run whose next call it cannot pay for', async () => {
    const account = await funded('0.02');
    system.provider.script((call) =>
      call.using({ output: 900 }).tool('recall', { query: 'x' }).finish(),
    );
    const run = await system.api.turn(account.session, 'Hi', {
      ...main,
      tools: [{ type: 'memory' }],
    });
    expect([run.status, run.error.code, system.provider.calls.length]).toEqual([
      'failed',
      'insufficient_credits',
      1,
    ]);
    expect((await account.settled()).balance_usd).toBe('0.00647');
  });

  it('loses a hold that was never confirmed, and keeps one that was', async () => {
    const account = await funded('1');
    const { call, run } = await heldRun(system, account.session, 'So far', main);
    const { held_usd } = await account.get();
    const hasty = await system.runnel.serve('command-api', { RUNNEL_BILLING_HOLD_TTL_MS: '200' });
    const waiting = await hasty.api.start(
      await system.api.session({ user_id: account.id }),
      'Later',
      { ...main, start: false },
    );
    await until(async () => (await account.get()).held_usd === held_usd);
    call.finish();
    await system.api.ended(run);
    await system.api.post(`/v1/runs/${waiting.id}/execute`);
    await system.api.ended(waiting);
    expect((await account.settled()).balance_usd).toBe('0.99979');
  });

  it('funds runs while billing and Postgres are stopped, with their holds kept', async () => {
    const { api, runnel } = system;
    const account = await funded('0.04');
    process.kill(runnel.pids.billing, 'SIGSTOP');
    const thaw = runnel.freezePostgres();
    try {
      for (const input of ['One', 'Two'])
        expect((await api.turn(account.session, input, main)).status).toBe('completed');
      expect(
        await api.refusal('POST', `${account.session.path}/runs`, { input: 'Three', ...main }),
      ).toEqual([402, 'insufficient_credits']);
    } finally {
      thaw();
      process.kill(runnel.pids.billing, 'SIGCONT');
    }
    expect((await account.settled()).available_usd).toBe('0.03979');
  });

  it('takes a keyed credit once, also on a replica that starts from a summary', async () => {
    const { api, runnel } = system;
    const account = await funded();
    const credit = (to, amount_usd, key) =>
      to.request(
        'POST',
        `/v1/accounts/${account.id}/credits`,
        { amount_usd },
        key && { 'idempotency-key': key },
      );
    await credit(api, '10', 'payment');
    for (let n = 0; n < 256; n++) await credit(api, '0.01');
    await api.turn(account.session, 'Hi', main);
    await withNats(runnel.info.nats_url, (manager) =>
      until(
        async () =>
          (
            await readStream(
              manager,
              'RUNNEL_LOG',
              `runnel.log.default.account.${account.id}.account.summarised`,
            )
          ).length,
      ),
    );
    const cold = await runnel.serve('command-api');
    expect([
      (await credit(cold.api, '10', 'payment')).status,
      (await credit(cold.api, '11', 'payment')).body.code,
    ]).toEqual([200, 'idempotency_conflict']);
    expect((await account.settled()).balance_usd).toBe('12.559895');
    await cold.stop();
  });

  it.each(['0', '-1', 'ten', '1e99', '0.0000000000000001'])(
    'refuses a credit of %s',
    async (amount_usd) => {
      expect(await system.api.refusal('POST', '/v1/accounts/x/credits', { amount_usd })).toEqual([
        400,
        'invalid_request',
      ]);
    },
  );
});

describe('usage', () => {
  it('is metered without credit, and an unknown price is null and not zero', async () => {
    const { api } = system;
    const account = await funded();
    await api.turn(account.session, 'Hi', main);
    await api.turn(account.session, 'Hi', { provider: 'unpriced', model: 'other' });
    expect(await account.charges()).toMatchObject([
      { kind: 'metered', cost_usd: '0.000105' },
      { kind: 'metered', cost_usd: null },
    ]);
    expect(await account.get()).toMatchObject({ prepaid: false, balance_usd: '0.00' });
    expect(
      (await api.get(`/v1/usage?user_id=${account.id}&group_by=day,model,user,agent`)).data,
    ).toMatchObject([
      {
        day: expect.stringMatching(/^\d{4}-\d\d-\d\d$/),
        model: 'mock-model',
        user_id: account.id,
        agent_id: 'default',
        input_tokens: 10,
        output_tokens: 5,
        cost_usd: '0.000105',
      },
      { model: 'other', cost_usd: null, unpriced_calls: 1 },
    ]);
  });

  it('is priced from the published table, unless the configuration has a price', async () => {
    const account = await funded();
    for (const provider of ['unpriced', 'spare'])
      await system.api.turn(account.session, 'Hi', { provider, model: 'gpt-4o-2024-08-06' });
    expect(await account.charges()).toMatchObject([
      { cost_usd: '0.000075', price: { input: 2.5, output: 10, cache_read: 1.25 } },
      { cost_usd: '0.000105', price },
    ]);
  });

  it.each(['=1+1', '+1', '-1+1', '@SUM(A1)'])(
    'keeps the user %s as text in CSV',
    async (user_id) => {
      await system.api.once('Hi', { ...main, session: { user_id } });
      const { body, headers } = await system.api.request(
        'GET',
        `/v1/usage?${new URLSearchParams({ user_id, group_by: 'user', format: 'csv' })}`,
      );
      expect([
        headers.get('content-type'),
        body.split('\r\n').map((line) => line.split(',')[0]),
      ]).toEqual([expect.stringContaining('text/csv'), ['user_id', `'${user_id}`, '']]);
    },
  );
});
