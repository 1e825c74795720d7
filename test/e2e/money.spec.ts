import { describe, expect, it } from '@jest/globals';
import { watch } from '../support/api';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const price = { input: 0.15, output: 0.6 };
const configure =
  (billing) =>
  ({ provider }) => ({
    providers: {
      main: provider.config('openai-chat', {
        model: 'gpt-4o-mini',
        price,
        prices: { 'gpt-4.1': { input: 1, output: 1 } },
      }),
      free: provider.config('openai-chat', { model: 'llama', price: { input: 0, output: 0 } }),
      tiered: provider.config('anthropic', { model: 'claude-sonnet-4-5' }),
    },
    billing,
    sweep_ms: 50,
  });
const small = { provider: 'main', max_output_tokens: 100 };
let users = 0;

async function userOf({ api }, amount_usd) {
  const id = `user${++users}`;
  if (amount_usd) await api.post(`/v1/accounts/${id}/credits`, { amount_usd });
  return {
    id,
    path: `/v1/accounts/${id}`,
    session: await api.session({ user_id: id }),
    ledger: () => api.all(`/v1/accounts/${id}/ledger`),
    balance: () =>
      until(async () => {
        const { held_usd, balance_usd } = await api.get(`/v1/accounts/${id}`);
        return held_usd === '0.00' && balance_usd;
      }),
  };
}

describe('prices and holds', () => {
  const system = useSystem(configure({}), { args: ['--split'] });

  it.each([
    ['its own model at its price', { provider: 'main' }, price],
    [
      'a dearer model at the published price',
      { provider: 'main', model: 'o1-pro' },
      { input: 150, output: 600 },
    ],
    ['a cheaper model at its price', { provider: 'main', model: 'gpt-4.1-nano' }, price],
    [
      'a model of its prices at that',
      { provider: 'main', model: 'gpt-4.1' },
      { input: 1, output: 1 },
    ],
    [
      'any model for nothing if its price is zero',
      { provider: 'free', model: 'o1-pro' },
      { input: 0, output: 0 },
    ],
  ])('a provider sells %s', async (_what, options, expected) => {
    const user = await userOf(system);
    await system.api.turn(user.session, 'Hi', options);
    expect(await user.ledger()).toMatchObject([{ price: expected }]);
  });

  it('a hold counts files and recalled memories', async () => {
    const { api } = system;
    const user = await userOf(system, '0.0003');
    const text = 'Some words. '.repeat(1000);
    const file = {
      type: 'file',
      media_type: 'text/plain',
      data: Buffer.from(text).toString('base64'),
    };
    const input = [{ role: 'user', content: [file] }];
    expect(await api.refusal('POST', `${user.session.path}/runs`, { ...small, input })).toEqual([
      402,
      'insufficient_credits',
    ]);
    await api.post('/v1/memories', { content: text, scope: { user_id: user.id } });
    const memory = { recall: true, max_tokens: 4000, budget_ms: 20_000 };
    expect((await api.turn(user.session, 'Hi', { ...small, memory })).error.code).toBe(
      'insufficient_credits',
    );
    expect((await api.turn(user.session, 'Hi', small)).status).toBe('completed');
  });

  it("a token's model, or a session's default one, is held and charged at its own price", async () => {
    const user = await userOf(system, '0.01');
    const token = await system.api.asUser(user.id);
    const request = ['POST', `${user.session.path}/runs`, { input: 'Hi', max_output_tokens: 100 }];
    expect(await token.refusal('POST', request[1], { ...request[2], model: 'o1-pro' })).toEqual([
      402,
      'insufficient_credits',
    ]);
    await system.api.patch(`${user.session.path}/runtime`, {
      provider: 'main',
      provider_config: { model: 'o1-pro' },
    });
    expect(await token.refusal(...request)).toEqual([402, 'insufficient_credits']);
  });

  const text = 'word '.repeat(80_000);
  it.each([
    ['a schema', { response_schema: { type: 'object', description: text } }],
    [
      'a format',
      {
        response_schema: { type: 'object' },
        response_format: { description: text.slice(0, 65_000) },
      },
    ],
    ['a tool', { tools: [{ name: 'a', input_schema: { description: text } }] }],
    ['options', { provider_options: { prediction: text } }],
    ['ten thousand tiny messages', { input: Array(10_000).fill({ role: 'user', content: 'a' }) }],
  ])('a hold counts %s', async (_what, options) => {
    const user = await userOf(system, '0.004');
    expect(
      await system.api.refusal('POST', `${user.session.path}/runs`, {
        input: 'Hi',
        ...small,
        ...options,
      }),
    ).toEqual([402, 'insufficient_credits']);
    expect((await system.api.turn(user.session, 'Hi', small)).status).toBe('completed');
  });

  it.each([
    ['1', '-0.00552825', '0.99447175'],
    ['0.002', '-0.002', '0.00'],
  ])(
    'a call over its hold takes from a balance of %s the amount %s',
    async (credit, amount_usd, left) => {
      const user = await userOf(system, credit);
      system.provider.script((call) => call.using({ input: 36_835 }).text('A cat').finish());
      await system.api.turn(
        user.session,
        [{ role: 'user', content: [{ type: 'image', url: 'data:image/png;base64,AAAA' }] }],
        small,
      );
      expect(await user.balance()).toBe(left);
      expect((await user.ledger())[1]).toMatchObject({ amount_usd, cost_usd: '0.00552825' });
    },
  );

  it('an adjustment moves a balance either way, once, and never below nothing', async () => {
    const { api } = system;
    const user = await userOf(system, '5');
    const adjust = (amount_usd, headers) => [
      'POST',
      `${user.path}/adjustments`,
      { amount_usd, reason: 'A mistake' },
      headers,
    ];
    for (let times = 0; times < 2; times++)
      await api.ok(...adjust('-4.5', { 'idempotency-key': 'one' }));
    expect((await api.ok(...adjust('0.25'))).balance_usd).toBe('0.75');
    expect([
      await api.refusal(...adjust('-1')),
      await api.refusal(...adjust('0')),
      await api.refusal(...adjust(1)),
    ]).toEqual([
      [402, 'insufficient_credits'],
      [400, 'invalid_request'],
      [400, 'invalid_request'],
    ]);
    expect((await user.ledger()).slice(1)).toMatchObject([
      { kind: 'adjustment', amount_usd: '-4.50', reason: 'A mistake' },
      { kind: 'adjustment', amount_usd: '0.25' },
    ]);
  });

  it('a long call that is cancelled while its executor is dead is priced at its tier', async () => {
    const user = await userOf(system);
    const pending = system.provider.next();
    const run = await system.api.start(user.session, 'word '.repeat(200_000), {
      provider: 'tiered',
    });
    (await pending).text('So far');
    const viewer = await watch(run.stream_url);
    await viewer.sees('So far');
    const executor = await system.runnel.livePid('run-executor');
    process.kill(executor, 'SIGSTOP');
    await system.api
      .post(`/v1/runs/${run.id}/cancel`)
      .finally(() => process.kill(executor, 'SIGCONT'));
    expect(await user.ledger()).toMatchObject([
      { estimated: true, price: { input: 6, output: 22.5 } },
    ]);
  });
});

describe('with credit required, and own keys free', () => {
  const system = useSystem(configure({ require_credit: true, charge_own_keys: false }));

  it("a user's run is refused until there is credit, and the tenant's own is not", async () => {
    const { api } = system;
    const user = await userOf(system);
    const refused = [
      await api.refusal('POST', `${user.session.path}/runs`, { input: 'Hi' }),
      await (await api.asUser(user.id)).refusal('POST', '/v1/runs', { input: 'Hi' }),
    ];
    expect([refused, system.provider.calls]).toEqual([
      Array(2).fill([402, 'insufficient_credits']),
      [],
    ]);
    expect((await api.once('Hi')).status).toBe('completed');
    await api.post(`${user.path}/credits`, { amount_usd: '1' });
    expect((await api.turn(user.session, 'Hi', small)).status).toBe('completed');
  });

  it.each([undefined, '0.000000001'])(
    "a call on the session's own key is metered and not debited, with a credit of %s",
    async (credit) => {
      const user = await userOf(system, credit);
      system.provider.keys.push('own-key');
      await system.api.patch(`${user.session.path}/runtime`, {
        provider: 'main',
        provider_config: { api_key: 'own-key' },
      });
      await system.api.turn(user.session, 'Hi');
      expect((await user.ledger()).at(-1)).toMatchObject({
        kind: 'metered',
        amount_usd: '0.00',
        cost_usd: '0.0000045',
      });
      expect(await user.balance()).toBe(credit ?? '0.00');
    },
  );
});

describe('with a starting credit', () => {
  const system = useSystem(configure({ require_credit: true, starting_credit_usd: '0.50' }));

  it('each user gets it once, however many first requests race, and not again after an erasure', async () => {
    const { api } = system;
    const runs = await Promise.all(
      Array.from({ length: 20 }, () => api.once('Hi', { ...small, session: { user_id: 'ann' } })),
    );
    expect(new Set(runs.map(({ status }) => status))).toEqual(new Set(['completed']));
    await api.ok('DELETE', '/v1/users/ann');
    await (await api.asUser('ann')).once('Hi', { max_output_tokens: 100 });
    expect(
      (await api.all('/v1/accounts/ann/ledger')).filter(({ kind }) => kind === 'credit'),
    ).toMatchObject([{ amount_usd: '0.50', note: 'Starting credit' }]);
    expect((await (await api.asUser('bob')).get('/v1/accounts/bob')).balance_usd).toBe('0.50');
    expect((await api.post('/v1/accounts/cy/credits', { amount_usd: '1' })).balance_usd).toBe(
      '1.50',
    );
    await api.once('Hi');
    expect((await api.get('/v1/accounts/default')).prepaid).toBe(false);
  });
});
