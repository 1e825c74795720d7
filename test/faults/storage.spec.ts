import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { open, readAnswer } from '../bench/http';
import { watch } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { query } from '../support/postgres';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const priced = ({ provider }) => ({
  providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
});

describe('with Postgres and the services that write to it away', () => {
  const system = useSystem(priced, { args: ['--split'] });
  const OUTAGES = {
    hangs: (runnel) => runnel.freezePostgres(),
    async 'refuses connections'({ info }) {
      const admin = (text) => query(new URL('/template1', info.database_url).href, text);
      await admin('alter database postgres allow_connections false');
      await admin(
        `select pg_terminate_backend(pid) from pg_stat_activity where datname = 'postgres'`,
      );
      return () => admin('alter database postgres allow_connections true');
    },
  };

  it.each(Object.keys(OUTAGES))(
    'runs start, stream, finish and cancel while it %s, and all catches up',
    async (user_id) => {
      const { api, runnel } = system;
      const account = `/v1/accounts/${encodeURIComponent(user_id)}`;
      await api.post(`${account}/credits`, { amount_usd: '1' });
      const heal = await OUTAGES[user_id](runnel);
      const signal = (name) =>
        ['projector', 'memory', 'billing', 'audit'].forEach((service) =>
          process.kill(runnel.pids[service], name),
        );
      let session;
      try {
        session = await api.session({ user_id });
        expect((await api.turn(session, 'One', { memory: { recall: true } })).output.text).toBe(
          'You said: One',
        );
        signal('SIGSTOP');
        const { run } = await heldRun(system, session, 'Two');
        await (await watch(run.stream_url)).sees('Two');
        expect((await api.post(`/v1/runs/${run.id}/cancel`)).status).toBe('cancelled');
        expect(await api.refusal('GET', '/v1/sessions')).toEqual([503, 'unavailable']);
        expect(Number((await api.get(account)).held_usd)).toBeGreaterThan(0.24);
      } finally {
        signal('SIGCONT');
        await heal();
      }
      await until(async () => (await api.get(account)).held_usd === '0.00');
      expect(
        (await until(() => api.get(`/v1/runs?limit=2`))).data.map(({ status }) => status),
      ).toEqual(['cancelled', 'completed']);
      expect((await api.get(`${account}/ledger`)).data.map(({ kind }) => kind)).toEqual([
        'credit',
        'charge',
        'charge',
      ]);
      expect(
        (await until(() => api.get(`/v1/audit?session_id=${session.id}&action=run.cancelled`)))
          .data,
      ).toHaveLength(1);
    },
  );
});

describe('a long backlog', () => {
  const system = useSystem(priced);
  const TURNS = 900;

  it('is charged once, sealed whole and listed, and so again by a rebuild', async () => {
    const { api, runnel } = system;
    const heal = await runnel.freezePostgres();
    const client = async () => {
      for (let n = 0; n < TURNS / 20; n++) await api.once('Behind');
    };
    await Promise.all(Array.from({ length: 20 }, client)).finally(heal);

    const figures = async () => {
      await api.get('/v1/runs?limit=1');
      const [{ calls }] = (await api.get('/v1/usage?group_by=model')).data;
      const { valid } = await api.get('/v1/audit/verify');
      const [counts] = await query(
        runnel.info.database_url,
        `select (select count(*) from projector.events)::int as events,
          (select count(*) from audit.entries where resource like 'session/%')::int as audited`,
      );
      return { calls, valid, ...counts };
    };
    const expected = { calls: TURNS, valid: true, events: 6 * TURNS, audited: 6 * TURNS };
    expect(await until(figures)).toEqual(expected);
    expect((await runnel.cli(['rebuild'])).code).toBe(0);
    expect(await figures()).toEqual(expected);

    const batches = await withNats(runnel.info.nats_url, (manager) =>
      readStream(manager, 'RUNNEL_LOG', 'runnel.log.default.audit.>'),
    );
    expect(batches.filter((message) => message.json().refs)).toEqual([]);
  });
});

describe('an executor whose own commands keep it busy', () => {
  // A pull waits behind the flushes, and only a light client and provider keep those coming.
  const system = useSystem(() => ({
    providers: { main: { type: 'echo' } },
    log: { flush: true },
    limits: { commands_per_second: 100_000 },
  }));

  it('does not fall ever further behind the log', async () => {
    const { url, api_key: key, nats_url } = system.runnel.info;
    const turn = { key, accept: 'text/event-stream', body: { input: 'Busy' } };
    const lags = await withNats(nats_url, (manager) => {
      const client = async () => {
        for (let n = 0; n < 8; n++) await readAnswer(await open(`${url}/v1/runs`, turn));
        return (await manager.consumers.info('RUNNEL_LOG', 'run-executor')).num_pending;
      };
      return Promise.all(Array.from({ length: 150 }, client));
    });
    // Of 7,200 events, 1,024 may wait, and then one more turn of each client.
    expect(Math.max(...lags)).toBeLessThan(3000);
  });
});

describe('a damaged log', () => {
  const system = useSystem(priced);

  it.each([
    ['is no JSON', 'session.updated', () => '{"id":'],
    [
      'is from a later release',
      'run.requested',
      (last) => JSON.stringify({ ...last, sequence: last.sequence + 1, version: 99 }),
    ],
    [
      'names no run',
      'message.completed',
      (last) =>
        JSON.stringify({
          ...last,
          type: 'message.completed',
          run_id: 'run_none',
          sequence: last.sequence + 1,
          data: { payer: 1, usage: 2 },
        }),
    ],
  ])('parks an event that %s, and only its own session suffers', async (_name, type, damage) => {
    const { api, runnel } = system;
    const [bad, good] = [await api.session(), await api.session()];
    const spoilt = await api.turn(bad, 'Before');
    const last = (await api.get(`${bad.path}/events`)).data.at(-1);
    await withNats(runnel.info.nats_url, (manager) =>
      manager.jetstream().publish(`runnel.log.default.session.${bad.id}.${type}`, damage(last)),
    );

    const run = await api.turn(good, 'After');
    const listed = async (what) =>
      (await api.get(`/v1/${what}`)).data
        .map(({ id }) => id)
        .filter((id) => [bad.id, good.id, run.id, spoilt.id].includes(id));
    expect([await listed('sessions'), await listed('runs')]).toEqual([[good.id], [run.id]]);
    expect(await api.request('GET', bad.path)).toMatchObject({
      status: 503,
      body: { detail: expect.stringContaining('cannot be read') },
    });
    expect((await api.get('/v1/accounts/default/ledger')).data.at(-1).run_id).toBe(run.id);
    expect((await api.get('/v1/audit/verify')).valid).toBe(true);
    expect(runnel.run.stderr).toMatch(new RegExp(`${bad.id}.*parked an event`));
  });
});

describe('a log that is restored to an earlier point than Postgres', () => {
  const system = useSystem(priced);

  it('is reported, also once it has regrown, until a rebuild', async () => {
    const { runnel } = system;
    const [store, copy] = [join(runnel.data, 'nats'), join(runnel.folder, 'copy')];
    await runnel.api.session({ id: 'early' });
    await runnel.stop();
    cpSync(store, copy, { recursive: true });
    await runnel.start();
    await runnel.api.session({ id: 'lost' });
    await runnel.api.get('/v1/sessions');
    await runnel.stop();
    rmSync(store, { recursive: true });
    cpSync(copy, store, { recursive: true });
    await runnel.start();

    const complaint = async () => (await runnel.api.request('GET', '/v1/sessions')).body.detail;
    await until(async () => /restored.*runnel rebuild/.test(await complaint()));
    for (const id of ['a', 'b', 'c', 'd']) await runnel.api.session({ id });
    await runnel.stop();
    await runnel.start();
    expect(await complaint()).toMatch(/restored.*runnel rebuild/);
    expect((await runnel.cli(['rebuild'])).code).toBe(0);
    expect((await runnel.api.get('/v1/sessions')).data.map(({ id }) => id)).toEqual([
      'd',
      'c',
      'b',
      'a',
      'early',
    ]);
  }, 120_000);
});

describe('a full log', () => {
  const system = useSystem(priced);

  it('refuses commands by name, loses nothing, and goes on when there is room', async () => {
    const { api, runnel } = system;
    const session = await api.session();
    const { run, call } = await heldRun(system, session, 'Paid for');
    const limit = (max_bytes) =>
      withNats(runnel.info.nats_url, async (manager) => {
        const { state } = await manager.streams.info('RUNNEL_LOG');
        await manager.streams.update('RUNNEL_LOG', { max_bytes: max_bytes(state.bytes) });
      });
    const stored = () =>
      withNats(runnel.info.nats_url, async (manager) =>
        (await readStream(manager, 'RUNNEL_LOG')).map(({ seq }) => seq),
      );
    await api.get('/v1/audit');
    await limit((bytes) => bytes + 50);
    const before = await stored();

    call.finish();
    const { status, body } = await api.request('POST', '/v1/runs', { input: 'No room' });
    expect([status, body.code, body.detail]).toEqual([
      507,
      'storage_full',
      expect.stringContaining('add space'),
    ]);
    expect([await stored(), (await api.get(`/v1/runs/${run.id}`)).status]).toEqual([
      before,
      'running',
    ]);

    expect(await runnel.cli(['doctor'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/full|max_bytes/),
    });

    await limit(() => -1);
    expect(await api.ended(run)).toMatchObject({
      status: 'completed',
      attempt: 1,
      output: { text: 'Paid for' },
    });
  });
});
