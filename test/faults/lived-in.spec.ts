import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { ERASED_MARK, everyAnswer, liveIn, purged } from '../support/lived-in';
import { launch, Runnel, SECRET } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const configure = ({ provider }) => ({
  providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
  log: { flush: false },
  // A quick machine fills the instance faster than the default allows.
  limits: { commands_per_second: 100_000 },
  sweep_ms: 50,
});
const system = useSystem(configure);
const file = (name) => join(system.runnel.folder, name);
const sizes = (answers, path) => Object.values(answers).map((own) => own[path].length);
/** A large field comes last in an event that is read back from the log. */
const inKeyOrder = (_key, value) =>
  value && typeof value === 'object' && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;
/** A difference between thousands of records would take minutes to print. */
const digests = (answers) =>
  Object.values(answers).map((own) =>
    Object.entries(own).map(([path, list]) => [
      path,
      list.length,
      createHash('sha256').update(JSON.stringify(list, inKeyOrder)).digest('hex'),
    ]),
  );

let life;
let before;
let auditLengths;
let copy;
beforeAll(async () => {
  life = await liveIn(system);
  before = await everyAnswer(system.api, life.keys);
  auditLengths = Object.fromEntries(
    Object.entries(before).map(([tenant, { audit }]) => [tenant, audit.length]),
  );
}, 300_000);
afterAll(() => copy?.remove());

describe('a lived-in instance', () => {
  it('lists everything once, across pages', () => {
    expect(sizes(before, 'sessions')).toEqual([1100, 492, 462]);
    expect(sizes(before, '/v1/runs?limit=1000')).toEqual([1100, 751, 462]);
    expect(sizes(before, '/v1/memories?limit=1000')).toEqual([0, 1100, 0]);
    expect(before.default['/v1/accounts/heavy/ledger?limit=1000']).toHaveLength(1101);
    expect(before.acme['/v1/sessions/long/events'].map(({ sequence }) => sequence)).toEqual(
      Array.from({ length: 1041 }, (_, at) => at + 1),
    );
    expect(new Set(before.default.sessions.map(({ id }) => id)).size).toBe(1100);
  });

  it('exports its whole audit log and usage as CSV, and verifies the chain', async () => {
    const rows = [];
    for (let cursor = ''; cursor !== null;) {
      const { body, headers } = await system.api.request(
        'GET',
        `/v1/audit?format=csv&cursor=${cursor}`,
      );
      rows.push(...body.trim().split('\r\n').slice(1));
      cursor = headers.get('next-cursor');
    }
    expect(rows.slice(0, auditLengths.default).map((row) => Number(row.split(',')[0]))).toEqual(
      before.default.audit.map(({ sequence }) => sequence),
    );
    expect(await system.api.get('/v1/usage?format=csv&group_by=user')).toContain(
      'heavy,1100,11000,5500',
    );
    expect(await system.api.get('/v1/audit/verify')).toMatchObject({
      valid: true,
      entries: rows.length,
    });
  });

  it('is well by its doctor, who warns of ordinary tokens', async () => {
    const { code, stdout } = await system.runnel.cli(['doctor']);
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/warning +user tokens: user_tokens.strict is off/),
    ]);
  });

  it('answers the same after a rebuild', async () => {
    expect(JSON.parse((await system.runnel.cli(['rebuild', '--json'])).stdout)).toMatchObject({
      parked: 0,
    });
    expect(digests(await everyAnswer(system.api, life.keys, auditLengths))).toEqual(
      digests(before),
    );
  }, 180_000);

  it('leaves no file when its backup is interrupted', async () => {
    const backup = launch(['backup', file('cut'), '--data', system.runnel.data]);
    const left = () => readdirSync(system.runnel.folder).filter((name) => name.startsWith('cut'));
    await until(() => left().length > 0);
    backup.child.kill('SIGINT');
    expect([await backup.done, left()]).toMatchObject([
      { code: 1, stderr: expect.stringContaining('interrupted') },
      [],
    ]);
  });

  it('is backed up while runs and erasures go on, and restores to the same answers', async () => {
    const busy = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'busy', scopes: ['write'] })).key,
    );
    let isOver = false;
    const churn = (async () => {
      while (!isOver)
        await busy.ok(
          'DELETE',
          `/v1/sessions/${(await busy.once('x'.repeat(300_000))).session_id}`,
        );
    })();
    const backup = await system.runnel
      .cli(['backup', file('whole')])
      .finally(() => (isOver = true));
    await churn;
    expect(backup).toMatchObject({ code: 0, stderr: expect.stringMatching(/Backing up .* 100%/) });
    const lines = gunzipSync(readFileSync(file('whole')))
      .toString()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(
      lines.filter(({ text, base64 = '' }) =>
        (text ?? Buffer.from(base64, 'base64')).includes(ERASED_MARK),
      ),
    ).toHaveLength(0);

    copy = Object.assign(new Runnel(), { args: [], env: { RUNNEL_SECRET: SECRET } });
    copy.configure(configure(system));
    expect(await copy.cli(['restore', file('whole')])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/Restoring .* 100%/),
    });
    await copy.start();
    await copy.caughtUp();
    expect(copy.run.stderr).toMatch(/Catching up[^]*Caught up/);
    expect(digests(await everyAnswer(copy.api, life.keys, auditLengths))).toEqual(digests(before));
    expect((await copy.api.as(busy.key).request('GET', '/v1/sessions')).status).toBe(200);
    expect(await copy.api.as(life.revokedToken).refusal('GET', '/v1/sessions')).toEqual([
      401,
      'unauthenticated',
    ]);
  }, 240_000);

  it('goes on after the restore with the runs that waited', async () => {
    const acme = copy.api.as(life.keys.acme);
    for (const {
      id,
      waiting_for: [{ kind, call_id }],
    } of life.waiting) {
      if (kind === 'approval')
        await acme.post(`/v1/runs/${id}/approvals?wait_ms=30000`, { call_id, decision: 'approve' });
      expect(
        (await acme.post(`/v1/runs/${id}/tool-results?wait_ms=30000`, { call_id, output: 'Done' }))
          .status,
      ).toBe('completed');
    }
    expect((await acme.post(`/v1/runs/${life.parked.id}/execute?wait_ms=30000`)).status).toBe(
      'completed',
    );
  });

  it('erases a user of over a thousand sessions, and keeps the ledger and everyone else', async () => {
    const { api } = system;
    expect(await api.ok('DELETE', '/v1/users/heavy')).toEqual({
      files: 0,
      id: 'heavy',
      sessions: 1100,
      memories: 0,
    });
    await purged(system.runnel);
    expect([await api.all('/v1/sessions'), await api.all('/v1/runs')]).toEqual([[], []]);
    expect(await api.all('/v1/accounts/heavy/ledger?limit=1000')).toEqual(
      before.default['/v1/accounts/heavy/ledger?limit=1000'],
    );
    expect(await api.as(life.keys.acme).all('/v1/sessions?limit=1000')).toHaveLength(492);
  }, 180_000);
});
