import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { connect } from '@nats-io/transport-node';
import { watch } from '../support/api';
import { Cluster } from '../support/cluster';
import { withNats } from '../support/nats';
import { startCollector } from '../support/otlp';
import { MockProvider } from '../support/provider/mock-provider';
import { cli, skewedBy } from '../support/runnel';
import { heldRun } from '../support/system';
import { until } from '../support/until';

const cluster = new Cluster(1);
const system = {};
let executors, gateway, collector;

beforeAll(async () => {
  [system.provider, collector] = [await MockProvider.start(), await startCollector()];
  const config = {
    providers: { main: system.provider.config() },
    executor: { lease_ms: 2000, cancel_grace_ms: 100 },
  };
  const counts = { 'command-api': 1, 'stream-gateway': 1, 'run-executor': 2 };
  const envOf = (service) => ({
    ...collector.env,
    ...(service === 'run-executor' && skewedBy(10_000)),
  });
  await cluster.start(config, (service) => counts[service] ?? 0, envOf);
  [system.api] = cluster.apis;
  [[gateway], executors] = [cluster.of('stream-gateway'), cluster.of('run-executor')];
}, 120_000);
afterAll(async () => {
  await cluster.remove();
  await system.provider.stop();
  collector.stop();
});

const view = ({ stream_url }) => watch(stream_url.replace(system.api.url, gateway.url));
const isPublished = (text) =>
  until(() =>
    withNats(cluster.natsUrl, async ({ streams }) =>
      (await streams.getMessage('RUNNEL_LIVE', { last_by_subj: 'runnel.live.>' }))
        .string()
        .includes(text),
    ),
  );

describe('with two executors whose clocks are ten seconds ahead', () => {
  it('a viewer who joins is shown the text so far, and a cancel without its executor keeps it', async () => {
    const { run } = await heldRun(system, await system.api.session(), 'So far');
    await isPublished('So far');
    for (const { pid } of executors) process.kill(pid, 'SIGSTOP');
    try {
      await (await view(run)).sees('So far');
      expect((await system.api.post(`/v1/runs/${run.id}/cancel`)).output.text).toBe('So far');
    } finally {
      for (const { pid } of executors) process.kill(pid, 'SIGCONT');
    }
  });

  it('no run starts again when NATS has been away for longer than a lease', async () => {
    const held = [];
    while (held.length < 20) held.push(await heldRun(system, await system.api.session()));
    const [{ process: nats }] = cluster.brokers;
    await nats.stop();
    // How long it is away is part of the fault.
    await sleep(2500);
    await nats.start();
    for (const { url } of executors) await until(async () => (await fetch(`${url}/readyz`)).ok);
    await until(() =>
      withNats(
        cluster.natsUrl,
        async ({ consumers }) =>
          (await consumers.info('RUNNEL_LOG', 'run-executor')).num_waiting >= 2,
      ),
    );
    await until(() => system.api.once('After'));
    for (const { call } of held) call.finish();
    expect(
      await Promise.all(held.map(async ({ run }) => (await system.api.ended(run)).attempt)),
    ).toEqual(held.map(() => 1));
  });

  it("a killed executor's part of the trace is marked, and its run goes on under 0.1.0's consumer made unfiltered", async () => {
    const { run } = await heldRun(system, await system.api.session());
    await Promise.all(executors.map((one) => one.stop()));
    const filters = (filter_subjects) =>
      withNats(cluster.natsUrl, async ({ consumers }) => {
        if (filter_subjects)
          await consumers.update('RUNNEL_LOG', 'run-executor', { filter_subjects });
        return (await consumers.info('RUNNEL_LOG', 'run-executor')).config.filter_subjects;
      });
    expect(
      await filters(
        ['run.requested', 'run.resumed'].map((type) => `runnel.log.*.session.*.${type}`),
      ),
    ).toHaveLength(2);
    const waiting = await system.api.post('/v1/runs', { input: 'Waiting' });
    await executors[0].start();
    expect([
      await system.api.ended(run),
      await system.api.ended(waiting),
      await filters(),
    ]).toMatchObject([
      { status: 'completed', attempt: 2 },
      { status: 'completed', attempt: 1 },
      undefined,
    ]);
    const lost = await until(() =>
      collector
        .trace(run.trace_id)
        .find(({ attributes }) => attributes['error.type'] === 'executor_lost'),
    );
    expect([lost.name, lost.status.code]).toEqual(['invoke_agent default', 2]);
  });
});

describe('a replica', () => {
  it('that is cold reads 40 sessions of 3 MB at once, and keeps its connection', async () => {
    const { api } = system;
    const sessions = await Promise.all(Array.from({ length: 40 }, () => api.session()));
    const text = 'x'.repeat(250_000);
    // Half of them hold it in the log, and half beside it.
    for (const [at, { path }] of sessions.entries())
      for (let n = 0; n < (at < 30 ? 12 : 1); n++)
        await api.patch(path, { context: { text: `${n}${text.repeat(at < 30 ? 1 : 12)}` } });
    const [replica] = cluster.of('command-api');
    await replica.stop();
    await replica.start();
    const answers = await Promise.all(
      sessions.map(({ path }) => api.request('GET', `${path}/messages`)),
    );
    expect([answers.map(({ status }) => status), replica.process.run.stderr]).toEqual([
      sessions.map(() => 200),
      expect.not.stringContaining('lost the connection'),
    ]);
  });

  it("keeps three tenants in memory whose agents each outweigh half of the sessions' cache", async () => {
    const tenants = [];
    for (const tenant of ['a', 'b', 'c']) {
      const api = system.api.as(
        (await system.api.post('/v1/keys', { tenant, scopes: ['admin'] })).key,
      );
      await Promise.all(
        Array.from({ length: 40 }, (_, n) =>
          api.ok('PUT', `/v1/agents/a${n}`, { system: 'x'.repeat(220_000) }),
        ),
      );
      tenants.push(api);
    }
    const reads = await withNats(cluster.natsUrl, async (_manager, nats) => {
      const seen = [];
      for (const subject of ['$JS.API.DIRECT.GET.>', '$JS.API.STREAM.MSG.GET.>'])
        nats.subscribe(subject, { callback: (_error, message) => seen.push(message.string()) });
      await nats.flush();
      for (const api of [...tenants, ...tenants]) await api.get('/v1/agents/default');
      await nats.flush();
      return seen;
    });
    // Each asks only whether there is anything new.
    expect([reads.length > 0, reads.filter((body) => !body.includes('last_by_subj'))]).toEqual([
      true,
      [],
    ]);
  });

  it('refuses to start beside one of 0.1.0', async () => {
    const { host, username: user, password: pass } = new URL(cluster.natsUrl);
    const old = await connect({ servers: host, user, pass, name: 'runnel-projector' });
    const refused = await cli(['serve', 'audit', '--port', '0'], { env: gateway.env }).finally(() =>
      old.close(),
    );
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringMatching(
        /0\.1\.0 is still connected.*runnel-projector at 127\.0\.0\.1.*Stop every old/,
      ),
    ]);
  });
});
