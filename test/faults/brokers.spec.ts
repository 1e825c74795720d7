import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Broker, endOfLog, SharedReplay } from '@runnel/event-log';
import { watch } from '../support/api';
import { Cluster } from '../support/cluster';
import { SILENT } from '../support/event-log';
import { MockProvider } from '../support/provider/mock-provider';
import { heldRun } from '../support/system';
import { until } from '../support/until';

const cluster = new Cluster();
const system = {};

beforeAll(async () => {
  system.provider = await MockProvider.start();
  const streaming = ['stream-gateway', 'run-executor', 'projector'];
  await cluster.start({ providers: { main: system.provider.config() } }, (service) =>
    service === 'command-api' ? 2 : Number(streaming.includes(service)),
  );
  [system.api] = cluster.apis;
  [system.gateway] = cluster.of('stream-gateway');
}, 120_000);
afterAll(async () => {
  await cluster.remove();
  await system.provider.stop();
});

const view = ({ stream_url }) => watch(stream_url.replace(system.api.url, system.gateway.url));

describe('on three brokers', () => {
  it('a run streams on through a restart of each', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Start');
    const viewer = await view(run);
    await viewer.sees('Start');
    for (const [index, { process }] of cluster.brokers.entries()) {
      await process.stop();
      call.text(` ${index}`);
      await process.start();
      await cluster.isWhole();
    }
    call.text(' end').finish();
    expect([(await viewer.done).text, viewer.types]).toEqual([
      'Start 0 1 2 end',
      expect.arrayContaining(['run.completed']),
    ]);
    expect(await until(() => system.api.ended(run))).toMatchObject({
      status: 'completed',
      attempt: 1,
    });
  }, 180_000);

  it('a replay gives the log in order, and stops without a hole if its server dies', async () => {
    const broker = await Broker.connect(cluster.natsUrl, 'test', SILENT);
    try {
      const after = await endOfLog(broker);
      // Large ones, so that a few make several batches.
      const body = 'x'.repeat(500_000);
      for (let n = 0; n < 30; n++) await broker.js.publish('runnel.log.t.other.x.an.event', body);
      await cluster.isWhole();
      const rides = [];
      const ride = async (onBatch) => {
        const seen = [];
        rides.push(seen);
        await new SharedReplay(broker, 60_000).join(
          { after, through: after + 30 },
          async (batch) => {
            seen.push(...batch.map(({ position }) => position - after));
            await onBatch?.();
            return true;
          },
        );
        return seen;
      };
      const all = Array.from({ length: 30 }, (_, at) => at + 1);
      const replays = async () =>
        (await Array.fromAsync(broker.manager.consumers.list('RUNNEL_LOG'))).filter(({ name }) =>
          name.startsWith('replay-'),
        );
      // A replay ends at any fault, and a cluster that has just been restarted may refuse its consumer.
      await until(async () => (await ride()).length >= all.length, 'a whole replay');
      await until(async () => (await replays()).length === 0, 'no replay', 60_000);

      let host;
      const killHost = async () => {
        if (host) return;
        const [
          {
            cluster: { leader },
          },
        ] = await replays();
        host = cluster.brokers[leader.slice(1)].process;
        await host.stop('SIGKILL');
      };
      await until(async () => (await ride(killHost)).length > 0, 'a replay that begins');
      await host.start();
      await cluster.isWhole();
      expect(rides).toEqual(rides.map(({ length }) => all.slice(0, length)));
    } finally {
      await broker.close();
    }
  }, 180_000);

  it('a replica beside a leader that is cut off serves no revoked key and no erased session, and is unready', async () => {
    const [majority, minority] = cluster.apis;
    // The servers are whole a moment before a replica has found its way back to one.
    const { id, key } = await until(() => majority.post('/v1/keys', { scopes: ['read'] }));
    const session = await until(() => majority.session());
    const leader = await cluster.leader();
    const [ahead, behind, projector] = [...cluster.of('command-api'), ...cluster.of('projector')];
    const heals = [
      await ahead.confineTo((leader + 1) % 3),
      await behind.confineTo(leader),
      await projector.confineTo(leader),
    ];
    await minority.as(key).get(session.path);
    const rejoin = cluster.partition(leader);
    try {
      await until(() => majority.ok('DELETE', `/v1/keys/${id}`), 'a new leader', 60_000);
      await until(() => majority.ok('DELETE', session.path));
      const answers = [
        minority.as(key).request('GET', '/v1/agents'),
        minority.request('GET', session.path),
        minority.request('GET', '/readyz'),
      ];
      expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([503, 503, 503]);
      // Given the choice, it leaves that server by itself.
      for (const heal of heals) heal();
      await until(async () => (await minority.as(key).request('GET', '/v1/agents')).status === 401);
      await until(() => minority.get('/v1/sessions'));
      expect(projector.process.run.stderr).not.toContain('runnel rebuild');
    } finally {
      for (const heal of [rejoin, ...heals]) heal();
      await cluster.isWhole();
    }
  }, 180_000);

  it('streams open and lists answer while a follower is frozen', async () => {
    const leader = await cluster.leader();
    const heals = await Promise.all(cluster.replicas.map((replica) => replica.confineTo(leader)));
    const { pid } = cluster.brokers[(leader + 1) % 3].process;
    process.kill(pid, 'SIGSTOP');
    try {
      const statuses = [];
      while (statuses.length < 40) {
        const { path } = await system.api.session();
        for (const n of [1, 2]) await system.api.patch(path, { tags: [`t${n}`] });
        const viewer = await watch(`${system.gateway.url}${path}/stream`, {
          limit: 1,
          headers: { authorization: `Bearer ${cluster.key}` },
        });
        statuses.push(
          (await viewer.done).response.status,
          (await system.api.request('GET', '/v1/sessions?limit=1')).status,
        );
      }
      expect(statuses).toEqual(statuses.map(() => 200));
    } finally {
      process.kill(pid, 'SIGCONT');
      for (const heal of heals) heal();
      await cluster.isWhole();
    }
  }, 180_000);

  it('a gateway that lost its broker as a run ended still sends the ending', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Before');
    const viewer = await view(run);
    await viewer.sees('Before');
    const rejoin = system.gateway.isolate('nats');
    call.text(' and after').finish();
    await system.api.ended(run);
    expect(viewer.isDone).toBe(false);
    rejoin();
    expect([(await viewer.done).text, viewer.types.at(-1)]).toEqual([
      'Before and after',
      'run.completed',
    ]);
  });

  it.each([
    ['refuses connections', (replica) => replica.isolate('nats')],
    [
      'stores a command and never answers',
      ({ proxies }) => {
        const pass = (bytes) => bytes;
        for (const proxy of proxies)
          proxy.up = (bytes) => {
            if (bytes.includes('run.requested')) proxy.down = () => undefined;
            return bytes;
          };
        return () =>
          proxies.forEach((proxy) => Object.assign(proxy, { up: pass, down: pass }).cut());
      },
    ],
  ])('a command gets a 503 while NATS %s, and its retry makes one run', async (name, harm) => {
    const { api, provider } = system;
    const session = await api.session();
    const start = () =>
      api.request(
        'POST',
        `${session.path}/runs?wait_ms=30000`,
        { input: name },
        { 'idempotency-key': 'once' },
      );
    const heal = harm(cluster.of('command-api')[0]);
    const refused = await start().finally(heal);
    expect([refused.status, refused.body.code, refused.headers.has('retry-after')]).toEqual([
      503,
      'unavailable',
      true,
    ]);
    await until(async () => (await start()).body.status === 'completed');
    expect([
      (await api.get(`${session.path}/runs`)).data.length,
      provider.calls.filter(({ input }) => input === name).length,
    ]).toEqual([1, 1]);
  });
});
