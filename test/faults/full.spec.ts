import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { withNats } from '../support/nats';
import { query } from '../support/postgres';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel, scratchFolder } from '../support/runnel';
import { canMount, mountSmallDisk } from '../support/small-disk';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const MB = 2 ** 20;
const noise = (bytes) => randomBytes(bytes / 2).toString('hex');

async function roomOf(runnel) {
  const { code, stdout } = await runnel.cli(['doctor', '--json']);
  return { code, ...JSON.parse(stdout).findings.find(({ check }) => check === 'room') };
}

describe('a log at log.max_bytes', () => {
  const system = useSystem(({ provider }) => ({
    providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
    log: { flush: false, max_bytes: 4 * MB },
    sweep_ms: 100,
  }));

  it('refuses new work, ends and charges what has begun, and lets an erasure make room', async () => {
    const { api, runnel } = system;
    const { run, call } = await heldRun(system, await api.session(), 'Paid for');
    const keyed = (key) =>
      api.request('POST', '/v1/runs?wait_ms=30000', { input: 'Once' }, { 'idempotency-key': key });
    const accepted = (await keyed('before')).body;
    const made = [];
    // Every other one is too large for the log itself, and counts all the same.
    const add = () =>
      api.request('POST', '/v1/sessions', {
        metadata: { text: noise(made.length % 2 ? 300_000 : 20_000) },
      });
    let answer;
    while ((answer = await add()).status === 201 && made.length < 100) made.push(answer.body.id);
    expect([answer.body.code, answer.body.detail]).toEqual([
      'storage_full',
      expect.stringContaining('log.max_bytes'),
    ]);
    expect([answer.status, made.length > 18, made.length < 27]).toEqual([507, true, true]);
    expect(await api.refusal('POST', '/v1/runs', { input: 'Hi' })).toEqual([507, 'storage_full']);
    expect([(await keyed('before')).body.id, (await keyed('after')).status]).toEqual([
      accepted.id,
      507,
    ]);

    call.finish();
    expect((await api.ended(run)).output.text).toBe('Paid for');
    expect((await api.get('/v1/usage')).data[0].calls).toBe(2);
    expect(await api.all(`/v1/audit?run_id=${run.id}&action=run.completed`)).toHaveLength(1);
    expect((await api.get('/v1/audit/verify')).valid).toBe(true);
    expect(await api.get('/readyz')).toMatchObject({ status: 'ok' });
    expect((await api.get('/v1/measures')).log).toMatchObject({
      full: true,
      used_ratio: expect.closeTo(0.95, 1),
    });
    expect(await api.get('/metrics')).toMatch(
      /^runnel_log_full 1$[^]*^runnel_log_used_ratio\{limit="max_bytes"\} 0\.9/m,
    );
    expect(await roomOf(runnel)).toMatchObject({
      code: 1,
      detail: expect.stringContaining('log.max_bytes is 4.0 MiB'),
    });
    expect(runnel.run.stderr).toContain('the log is full');

    for (const id of made) await api.ok('DELETE', `/v1/sessions/${id}`);
    expect((await until(() => api.once('Again'))).status).toBe('completed');
  });

  it('erases idle sessions under retention_idle_ms, also those of 0.1.0, but none that is busy or has a run to come', async () => {
    const { runnel, provider } = system;
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'idle', scopes: ['admin'] })).key,
    );
    const idle = await Promise.all(Array.from({ length: 120 }, () => api.session()));
    provider.script((call) => call.tool('ask').finish());
    expect((await api.turn(idle[0], 'Ask', { tools: [{ name: 'ask' }] })).status).toBe('paused');
    await api.once('In a session that has ended');
    const [busy, later, bystander] = [
      await api.session(),
      await api.session(),
      await system.api.session(),
    ];
    const { call } = await heldRun({ api, provider }, busy);
    await api.start(later, 'Later', { start_at: new Date(Date.now() + 3_600_000).toISOString() });
    await api.get('/v1/sessions');
    await query(
      runnel.info.database_url,
      'update projector.sessions set touched_at = null where id = any($1)',
      [idle.slice(60).map(({ id }) => id)],
    );

    await api.patch('/v1/settings', { retention_idle_ms: 300 });
    const left = async () => (await api.all('/v1/sessions')).map(({ id }) => id);
    await until(async () => (await left()).length <= 2);
    expect([await left(), (await system.api.get(bystander.path)).status]).toEqual([
      [later.id, busy.id],
      'active',
    ]);
    call.finish();
    await until(async () => (await left()).length === 1);
    expect(runnel.run.stderr).toContain('erased sessions under retention_idle_ms');
    await until(() =>
      withNats(runnel.info.nats_url, async (manager) => {
        const { state } = await manager.streams.info('RUNNEL_LOG', {
          subjects_filter: 'runnel.log.idle.session.>',
        });
        return Object.keys(state.subjects).every(
          (subject) => subject.endsWith('.erased') || subject.includes(later.id),
        );
      }),
    );
  });
});

(canMount() ? describe : describe.skip)('a small disk', () => {
  const folder = scratchFolder();
  const system = {};
  let disk, runnel;
  beforeAll(async () => {
    disk = mountSmallDisk(join(folder, 'nats'), 80);
    system.provider = await MockProvider.start();
    runnel = await Runnel.up({
      data: folder,
      config: { providers: { main: system.provider.config() } },
    });
    system.api = runnel.api;
  });
  afterAll(async () => {
    await runnel.remove();
    await system.provider.stop();
    disk.remove();
    rmSync(folder, { recursive: true, force: true });
  });

  it('takes writes after a restart with the log on over half of it', async () => {
    for (let n = 0; n < 11; n++) await system.api.session({ context: { text: noise(4 * MB) } });
    const before = runnel.pids.nats;
    process.kill(before, 'SIGKILL');
    await until(() => runnel.pids.nats !== before);
    expect((await until(() => system.api.once('Still here'))).status).toBe('completed');
    // The streams that NATS keeps in memory are made again.
    await until(() => system.api.get('/v1/measures'));
  });

  it('keeps its last space for endings and erasures', async () => {
    const session = await system.api.session();
    disk.fill(3 * MB);
    await until(async () => (await system.api.request('POST', '/v1/sessions', {})).status === 507);
    await system.api.ok('DELETE', session.path).finally(disk.free);
    await until(() => system.api.session());
  });

  it('says that it is full, heals once there is room, and has lost nothing', async () => {
    const { api } = system;
    const { run, call } = await heldRun(system, await api.session(), 'Paid for');
    const acknowledged = [];
    let status = 201;
    const writing = (async () => {
      while (status === 201) {
        const id = `s${acknowledged.length}`;
        ({ status } = await api.request('POST', '/v1/sessions', { id }));
        if (status === 201) acknowledged.push(id);
      }
    })();
    await until(() => acknowledged.length > 20);
    disk.fill();
    await writing;

    // Runnel sends nothing to a full disk, so this stands for a write that was on its way.
    const last = (await api.get('/v1/sessions/s0/events')).data.at(-1);
    const lost = {
      ...last,
      type: 'session.updated',
      sequence: last.sequence + 1,
      data: { metadata: { text: noise(100_000) } },
    };
    await withNats(runnel.info.nats_url, (_manager, nats) => {
      nats.publish('runnel.log.default.session.s0.session.updated', JSON.stringify(lost));
      return nats.flush();
    });
    await until(() => runnel.run.stderr.includes('nats cannot write to the disk'));

    call.finish();
    expect([status, (await api.get('/v1/sessions/s0')).metadata]).toEqual([507, {}]);
    expect(await roomOf(runnel)).toMatchObject({
      code: 1,
      detail: expect.stringContaining(`the disk under ${folder}/nats is full`),
    });
    expect([await api.get('/readyz'), await api.get('/metrics')]).toMatchObject([
      { status: 'ok' },
      expect.stringMatching(/^runnel_log_full 1$/m),
    ]);
    expect(runnel.run.stderr).toContain(`the disk under ${folder}/nats is full`);
    expect(await runnel.cli(['up', '--data', join(folder, 'nats')])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/is full; free at least/),
    });

    disk.free();
    await until(async () => (await api.ended(run)).status === 'completed');
    expect(await api.ended(run)).toMatchObject({ attempt: 1, output: { text: 'Paid for' } });
    expect((await api.patch('/v1/sessions/s0', { tags: ['healed'] })).metadata).toEqual({});
    expect((await until(() => api.all('/v1/sessions'))).map(({ id }) => id)).toEqual(
      expect.arrayContaining(acknowledged),
    );
  });
});
