import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { Api } from '../support/api';
import { startEndpoints } from '../support/endpoint';
import { filesHolding } from '../support/leaks';
import { Runnel, SECRET } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

let endpoints;
const settings = () => ({
  allowed_webhook_urls: [endpoints.url, 'http://127.0.0.1:1/closed'],
  // A delivery that times out is repeated, and a first one can take seconds on busy cores.
  webhooks: { timeout_ms: 10_000, retry_ms: 20, tool_timeout_ms: 10_000 },
  executor: { lease_ms: 600, drain_ms: 0 },
  sweep_ms: 50,
});
const system = useSystem(async () => ((endpoints = await startEndpoints()), settings()), {
  args: ['--split'],
});
afterAll(() => endpoints.stop());

/** Each test has a tenant of its own, so that no webhook gets another test's events. */
async function newTenant() {
  const { key } = await system.api.post('/v1/keys', { tenant: randomUUID(), scopes: ['admin'] });
  return system.api.as(key);
}
const deliveries = (api, hook, query = '') => api.all(`${hook.path}/deliveries${query}`);
const settled = (api, hook) =>
  until(async () => (await deliveries(api, hook, '?status=pending')).length === 0);
async function sessions(api, count) {
  const made = [];
  while (made.length < count)
    made.push(
      ...(await Promise.all(
        Array.from({ length: Math.min(50, count - made.length) }, () => api.session()),
      )),
    );
  return made.map(({ id }) => id).sort();
}
const sessionsIn = (calls) => [...new Set(calls.map(({ body }) => body.session_id))].sort();

describe('a webhook', () => {
  it("gets its tenant's later events of its types, whole, until it is deleted", async () => {
    const api = await newTenant();
    await api.once('Before');
    const hook = await endpoints.add(api, ['run.completed', 'tool.*']);
    await system.api.once('Elsewhere');
    const run = await api.once('ü\0'.repeat(40_000));
    const event = (await api.events(run)).find(({ type }) => type === 'run.completed');
    await settled(api, hook);
    expect(hook.calls.map(({ id, body }) => [id, body])).toEqual([[event.id, event]]);
    expect(await deliveries(api, hook)).toMatchObject([
      {
        id: event.id,
        type: 'run.completed',
        run_id: run.id,
        status: 'delivered',
        attempts: 1,
        response_status: 204,
      },
    ]);
    const shown = { id: hook.id, url: hook.url, types: hook.types, created_at: hook.created_at };
    expect([await api.get(hook.path), await api.all('/v1/webhooks')]).toEqual([shown, [shown]]);

    const later = await endpoints.add(api, ['run.completed']);
    await api.ok('DELETE', hook.path);
    await api.once('After');
    await settled(api, later);
    expect([
      hook.calls.length,
      later.calls.length,
      await api.refusal('GET', `${hook.path}/deliveries`),
    ]).toEqual([1, 1, [404, 'webhook_not_found']]);
  });

  it('has its secret in no file', async () => {
    const api = await newTenant();
    const { id, secret } = await api.post('/v1/webhooks', { url: endpoints.url, types: [] });
    await api.get('/v1/webhooks');
    expect(await filesHolding(system.runnel, id)).not.toEqual([]);
    expect(await filesHolding(system.runnel, secret.slice('whsec_'.length))).toEqual([]);
  });

  it('is refused outside the allowed URLs, or with an unknown type', async () => {
    const api = await newTenant();
    const create = (url, types) => api.refusal('POST', '/v1/webhooks', { url, types });
    const outside = ['x', '/../admin', '/%2e%2e/admin', '?to=else'].map(
      (end) => endpoints.url + end,
    );
    for (const url of [...outside, endpoints.url.replace('//', '//me:secret@')])
      expect([url, await create(url)]).toEqual([url, [403, 'forbidden']]);
    expect(await create(endpoints.url, ['run.done'])).toEqual([400, 'invalid_request']);
  });

  it('follows no redirect', async () => {
    const api = await newTenant();
    const other = await endpoints.add(api, []);
    const hook = await endpoints.add(
      api,
      ['session.created'],
      ({ response }) => (response.setHeader('location', other.url), 307),
    );
    await api.session();
    await until(async () =>
      /redirects are not followed/.test((await deliveries(api, hook))[0].error),
    );
    await api.ok('DELETE', hook.path);
    expect(other.mostOpen).toBe(0);
  });

  it('gets every event, with the same id for each repeat, though it fails and the service is killed', async () => {
    const api = await newTenant();
    let isDown = true;
    const hook = await endpoints.add(api, ['session.created'], () => (isDown ? 500 : 204));
    const ids = await sessions(api, 600);
    await until(() => hook.calls.length > 100);
    isDown = false;
    await until(() => hook.calls.some(({ status }) => status === 204));
    process.kill(await system.runnel.livePid('webhooks'), 'SIGKILL');
    await settled(api, hook);
    expect(sessionsIn(hook.calls.filter(({ status }) => status === 204))).toEqual(ids);
    expect(new Set(hook.calls.map(({ id, body }) => `${id} ${body.session_id}`)).size).toBe(600);
    expect(await deliveries(api, hook, '?status=delivered')).toHaveLength(600);
  });

  it('that hangs delays no other, and has few requests open', async () => {
    const api = await newTenant();
    const hanging = await endpoints.add(api, ['session.created'], () => undefined);
    const well = await endpoints.add(api, ['session.created']);
    const ids = await sessions(api, 300);
    await settled(api, well);
    // The first round takes only the events that were due as it began.
    await until(() => hanging.mostOpen >= 16);
    const timedOut = async () =>
      (await deliveries(api, hanging)).filter(({ error }) => /within 10000 ms/.test(error));
    await until(async () => (await timedOut()).length >= 16);
    expect([sessionsIn(well.calls), hanging.mostOpen, hanging.calls.length < 150]).toEqual([
      ids,
      16,
      true,
    ]);
    await api.ok('DELETE', hanging.path);
  });

  it('is never sent what has been erased, or what was not to be stored', async () => {
    const api = await newTenant();
    let isDown = true;
    const hook = await endpoints.add(
      api,
      ['run.completed', 'memory.created', 'session.erased'],
      () => (isDown ? 503 : 204),
    );
    const run = await api.once('Secret');
    const memory = await api.post('/v1/memories', { content: 'Secret' });
    await until(() => hook.calls.length >= 2);
    await api.ok('DELETE', `/v1/sessions/${run.session_id}`);
    await api.ok('DELETE', `/v1/memories/${memory.id}`);
    await until(() => hook.calls.some(({ body }) => body.type === 'session.erased'));
    isDown = false;
    await new Api(system.runnel.info.gateway_url, api.key).post('/v1/responses', {
      input: 'Secret',
      store: false,
    });
    await until(async () => (await deliveries(api, hook, '?status=delivered')).length === 2);
    await settled(api, hook);
    expect(hook.calls.filter(({ status }) => status === 204).map(({ body }) => body.type)).toEqual([
      'session.erased',
      'session.erased',
    ]);
  });

  it('is sent nothing again by a rebuild, and a restore leaves what was pending to be retried by hand', async () => {
    const api = await newTenant();
    const hook = await endpoints.add(api, ['session.created']);
    await sessions(api, 600);
    await settled(api, hook);
    const before = await deliveries(api, hook);
    expect(await system.runnel.cli(['rebuild'])).toMatchObject({ code: 0 });
    await api.session();
    await settled(api, hook);
    expect([hook.calls.length, (await deliveries(api, hook)).slice(1)]).toEqual([601, before]);

    hook.answer = () => 500;
    await api.session();
    const file = join(system.runnel.folder, 'backup.gz');
    expect(await system.runnel.cli(['backup', file])).toMatchObject({ code: 0 });
    await api.ok('DELETE', hook.path);
    const restored = Object.assign(new Runnel(), { args: [], env: { RUNNEL_SECRET: SECRET } });
    restored.configure(settings());
    expect(await restored.cli(['restore', file])).toMatchObject({ code: 0 });
    Object.assign(hook, { calls: [], answer: () => 204 });
    await restored.start();
    try {
      const again = restored.api.as(api.key);
      const [failed, ...others] = await until(() => deliveries(again, hook, '?status=failed'));
      expect([failed.error, others, hook.calls]).toEqual([
        expect.stringMatching(/restored/),
        [],
        [],
      ]);
      await again.post(`${hook.path}/deliveries/${failed.id}/retry`);
      await settled(again, hook);
      expect(hook.calls.map(({ id }) => id)).toEqual([failed.id]);
    } finally {
      await restored.remove();
    }
  }, 120_000);
});

describe('a tool on the backend', () => {
  async function start(answer, more = { read_only: true }, options = {}) {
    const api = await newTenant();
    const hook = await endpoints.add(api, [], answer);
    system.provider.script((call) => call.tool('refund', { order: 7 }).finish());
    const session = await api.session({ user_id: 'ann' });
    const run = await api.start(session, 'Go', {
      tools: [{ name: 'refund', webhook: hook.id, ...more }],
      ...options,
    });
    const told = async () => [
      (await api.ended(run)).status,
      system.provider.calls.at(-1).results[0],
    ];
    return { api, hook, run, told };
  }
  const UNASKED = { permission_mode: 'bypass_permissions' };

  it('is called once it is approved, and is told whose call it is', async () => {
    const { api, hook, run, told } = await start(() => ({ refunded: true }), {});
    const [{ kind, call_id }] = (await api.ended(run)).waiting_for;
    expect([kind, hook.calls]).toEqual(['approval', []]);
    await api.post(`/v1/runs/${run.id}/approvals`, { call_id, decision: 'approve' });
    expect(await told()).toEqual(['completed', '{"refunded":true}']);
    expect(hook.calls.map(({ body }) => body)).toEqual([
      {
        call_id,
        name: 'refund',
        input: { order: 7 },
        user_id: 'ann',
        session_id: run.session_id,
        run_id: run.id,
      },
    ]);
  });

  it.each([
    ['a refusal', ({ response }) => void response.writeHead(409).end('Paid out'), /409: Paid out/],
    ['a crash', ({ response }) => void response.writeHead(500).end('at line 1'), /answered 500\.$/],
    [
      'a lost connection',
      ({ response }) => void response.destroy(),
      /outcome of this call is unknown/,
    ],
    [
      'an endless answer',
      ({ response }) => void response.write('x'.repeat(5_000_000)),
      /^x+[^]*(cut|left out|omitted)/,
    ],
  ])('tells the model of %s, and is not called again', async (_, answer, said) => {
    const { hook, told } = await start(answer, {}, UNASKED);
    const [status, result] = await told();
    expect([status, said.test(result), hook.calls.length]).toEqual(['completed', true, 1]);
  });

  it("waits after a 202 for the backend's result, which no user can give", async () => {
    const { api, run, told } = await start(() => 202);
    const [{ kind, call_id }] = (await api.ended(run)).waiting_for;
    const result = [`/v1/runs/${run.id}/tool-results`, { call_id, output: 'Later' }];
    expect([kind, await (await api.asUser('ann')).refusal('POST', ...result)]).toEqual([
      'tool_result',
      [403, 'forbidden'],
    ]);
    await api.post(...result);
    expect(await told()).toEqual(['completed', 'Later']);
  });

  it('takes a result that overtakes its 202, and ends a wait at wait_timeout_ms', async () => {
    const early = await start(() => undefined);
    const { call_id } = (await until(() => early.hook.calls[0])).body;
    await early.api.post(`/v1/runs/${early.run.id}/tool-results`, { call_id, output: 'Early' });
    expect(await early.told()).toEqual(['completed', 'Early']);
    const never = await start(() => 202, undefined, { wait_timeout_ms: 50 });
    await until(async () => (await never.told())[0] === 'completed');
    expect((await never.told())[1]).toMatch(/wait_timeout_ms/);
  });

  it.each([
    [{}, 1, /unknown/],
    [{ idempotent: true }, 2, /done/],
  ])('with %j is called %d times across a crash', async (more, times, said) => {
    const { hook, told } = await start(() => undefined, more, UNASKED);
    await until(() => hook.calls.length > 0);
    hook.answer = () => ({ done: true });
    process.kill(await system.runnel.livePid('run-executor'), 'SIGKILL');
    expect(await told()).toEqual(['completed', expect.stringMatching(said)]);
    const [{ id, body }] = hook.calls;
    expect(hook.calls.map((call) => [call.id, call.body])).toEqual(Array(times).fill([id, body]));
  });

  it("is known not to have run if its endpoint is closed, and cannot be named by a user's token or another tenant", async () => {
    const api = await newTenant();
    const { id: webhook } = await api.post('/v1/webhooks', { url: 'http://127.0.0.1:1/closed' });
    const tools = [{ name: 'refund', webhook, read_only: true }];
    system.provider.script((call) => call.tool('refund').finish());
    await api.once('Go', { tools });
    expect(system.provider.calls[1].results[0]).toMatch(/could not be reached.*was not run/);
    expect([
      await (await api.asUser('ann')).refusal('POST', '/v1/runs', { input: 'Go', tools }),
      await system.api.refusal('POST', '/v1/runs', { input: 'Go', tools }),
    ]).toEqual([
      [403, 'forbidden'],
      [404, 'webhook_not_found'],
    ]);
  });
});
