import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readdirSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { allAnswers, fillEverything } from '../support/answers';
import { watch } from '../support/api';
import { query } from '../support/postgres';
import { minimalEnv, scratchFolder } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { tracesOf } from '../support/traces-of';
import { until } from '../support/until';

const workspace = realpathSync(scratchFolder());
afterAll(() => rmSync(workspace, { recursive: true, force: true }));

const system = useSystem(
  ({ provider }) => ({
    providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
    workspaces: { roots: [workspace] },
    sweep_ms: 50,
  }),
  { args: ['--split'] },
);
const vanishes = (canary) =>
  until(async () => (await tracesOf(system.runnel, canary)).length === 0, 'the canary to go');

async function rebuild() {
  const { code, stdout, stderr } = await system.runnel.cli(['rebuild']);
  expect([code, stdout, stderr]).toEqual([
    0,
    expect.stringMatching(/^Rebuilt from \d+ events in [\d.]+ s\.\n$/),
    expect.stringContaining('100%'),
  ]);
}

describe('a rebuild', () => {
  it('answers every query as before, from a dropped database', async () => {
    const { api, runnel } = system;
    await fillEverything(api);
    await vanishes('To be erased');
    const { entries } = await api.get('/v1/audit/verify');
    const before = await allAnswers(api, entries);
    const url = new URL(runnel.info.database_url);
    await query(
      new URL('/template1', url).href,
      `drop database ${url.pathname.slice(1)} with (force)`,
    );
    await rebuild();
    expect(await allAnswers(api, entries)).toEqual(before);
    expect(await api.get('/v1/audit/verify')).toMatchObject({ valid: true, entries });
  });
});

describe('erasure', () => {
  it('removes a session from every route, subject, table and artifact, and keeps its charges', async () => {
    const { api, runnel, provider } = system;
    const canary = randomUUID();
    await api.post('/v1/accounts/eve/credits', { amount_usd: '5' });
    const session = await api.session({
      user_id: 'eve',
      metadata: { canary },
      context: { canary },
    });
    provider.script((call) => call.tool('remember', { content: canary }).finish());
    await api.turn(session, `${canary} ${'x'.repeat(300_000)}`, {
      tools: [{ type: 'memory' }],
      system: canary,
    });
    const { run, call } = await heldRun(system, session, canary);
    const viewer = await watch(run.stream_url);
    await viewer.sees(canary);
    await Promise.all([api.get('/v1/sessions'), api.get('/v1/memories')]);
    expect(await tracesOf(runnel, canary)).toEqual(
      expect.arrayContaining(
        [
          /^runnel\.log\..*\.session\./,
          /^runnel\.log\..*\.memory\.created/,
          /^runnel\.live\./,
          /^\$O\./,
          /^projector\./,
          /^memory\./,
        ].map((place) => expect.stringMatching(place)),
      ),
    );

    await api.ok('DELETE', session.path);
    const paths = [
      ...['', '/messages', '/events', '/runs', '/stream'].map((path) => session.path + path),
      `/v1/runs/${run.id}`,
      `/v1/runs/${run.id}/stream`,
    ];
    expect(
      await Promise.all(paths.map(async (path) => (await api.request('GET', path)).status)),
    ).toEqual(paths.map(() => 404));
    expect((await api.refusal('POST', '/v1/sessions', { id: session.id }))[0]).toBe(409);
    await Promise.all([call.closed, viewer.done]);
    expect(JSON.stringify(await allAnswers(api, 1000))).not.toContain(canary);
    await vanishes(canary);

    await rebuild();
    expect(await tracesOf(runnel, canary)).toEqual([]);
    expect((await api.get('/v1/accounts/eve/ledger')).data.map(({ kind }) => kind)).toEqual([
      'credit',
      'charge',
      'charge',
      'charge',
    ]);
    expect((await api.get('/v1/accounts/eve')).held_usd).toBe('0.00');
    expect(
      (await api.get(`/v1/audit?session_id=${session.id}`)).data.map(({ action }) => action),
    ).toEqual(expect.arrayContaining(['session.created', 'run.cancelled', 'session.erased']));
    expect((await api.get('/v1/audit/verify')).valid).toBe(true);
  });

  it('keeps nothing of a large request that reaches a replica which has not heard of it', async () => {
    const { api, runnel } = system;
    const replica = await runnel.serve('command-api');
    const requests = {
      context: ({ path }, text) => ['PATCH', path, { context: { text } }],
      run: ({ path }, input) => ['POST', `${path}/runs`, { input }],
      message: ({ path }, content) => [
        'POST',
        `${path}/messages`,
        { messages: [{ role: 'user', content }] },
      ],
      session: ({ id }, text) => ['POST', '/v1/sessions', { id, context: { text } }],
    };
    const outcomes = {};
    for (const [name, request] of Object.entries(requests)) {
      const [early, late] = [randomUUID(), randomUUID()];
      const session = await replica.api.session({ context: { text: early.repeat(10_000) } });
      await api.ok('DELETE', session.path);
      await vanishes(early);
      const [status] = await replica.api.refusal(...request(session, late.repeat(10_000)));
      outcomes[name] = [status, ...(await tracesOf(runnel, late))];
    }
    await replica.stop();
    expect(outcomes).toEqual({ context: [404], run: [404], message: [404], session: [409] });
  });

  it("removes a waiting run's workspace snapshots and patch", async () => {
    const { api, provider } = system;
    const [canary, session] = [randomUUID(), await api.session()];
    execFileSync('git', ['init', '-q', workspace], { env: minimalEnv({ HOME: workspace }) });
    provider.script(
      (call) => call.tool('write_file', { path: canary, content: canary }).finish(),
      (call) => call.tool('ask', {}).finish(),
    );
    const run = await api.turn(session, 'Write', {
      workspace: { path: workspace, max_patch_bytes: 1 },
      tools: [{ type: 'workspace' }, { name: 'ask' }],
      permission_mode: 'accept_edits',
    });
    const snapshots = () =>
      readdirSync(join(workspace, '.git'), { recursive: true }).filter((path) =>
        /^runnel./.test(path),
      );
    expect([run.status, snapshots().length > 0]).toEqual(['paused', true]);
    await api.ok('DELETE', session.path);
    await vanishes(canary);
    await until(() => snapshots().length === 0, 'the snapshots to go');
  });

  it.each(['billing', 'audit'])('purges only once %s has the events', async (service) => {
    const { api, runnel } = system;
    const [canary, user_id] = [randomUUID(), randomUUID()];
    process.kill(runnel.pids[service], 'SIGSTOP');
    let session;
    try {
      session = await api.session({ user_id });
      await api.turn(session, canary);
      await api.ok('DELETE', session.path);
      await until(
        async () =>
          (await query(runnel.info.database_url, 'select from projector.purges')).length > 0,
      );
      expect(await tracesOf(runnel, canary)).toContainEqual(expect.stringMatching(/^runnel\.log/));
    } finally {
      process.kill(runnel.pids[service], 'SIGCONT');
    }
    await vanishes(canary);
    expect((await api.get(`/v1/accounts/${user_id}/ledger`)).data).toHaveLength(1);
    expect(
      (await api.get(`/v1/audit?session_id=${session.id}&action=run.requested`)).data,
    ).toHaveLength(1);
  });

  it('removes a forgotten memory, also from the sessions that recalled it', async () => {
    const { api, provider, runnel } = system;
    const canary = randomUUID();
    const { id } = await api.post('/v1/memories', {
      content: `code ${canary}`,
      scope: { user_id: 'fay' },
    });
    await api.patch(`/v1/memories/${id}`, { attributes: { canary } });
    // An answer that repeated the fact would belong to the session.
    provider.script((call) => call.text('I know').finish());
    await api.once('My code?', {
      session: { user_id: 'fay' },
      memory: { recall: true, budget_ms: 20_000 },
    });
    expect(provider.calls[0].prompt).toContain(canary);
    await api.ok('DELETE', `/v1/memories/${id}`);
    await vanishes(canary);
    await rebuild();
    expect(await tracesOf(runnel, canary)).toEqual([]);
  });

  it("by a user token leaves another user's memories, whatever session they name", async () => {
    const { api } = system;
    const source_refs = [{ type: 'session', id: 'chat-42' }];
    const remember = (user_id) =>
      api.post('/v1/memories', { content: 'x', scope: { user_id }, source_refs });
    const [others, , tenants] = [
      await remember('ida'),
      await remember('joe'),
      await remember(undefined),
    ];
    const user = api.as((await api.post('/v1/tokens', { user_id: 'joe' })).token);
    await user.ok('DELETE', (await user.session({ id: 'chat-42' })).path);
    expect((await api.get('/v1/memories?source_ref_id=chat-42')).data).toEqual([tenants, others]);
  });

  it("removes all of a user's sessions and memories, and nobody else's", async () => {
    const { api } = system;
    const canary = randomUUID();
    for (let n = 0; n < 38; n++) await api.session({ user_id: 'gus', metadata: { canary } });
    const forked = await api.session({ user_id: 'gus' });
    await api.turn(forked, canary);
    await api.post(`${forked.path}/fork`, {});
    const { run, call } = await heldRun(system, forked);
    await api.post('/v1/memories', { content: canary, pinned: true, scope: { user_id: 'gus' } });
    const other = await api.session({ user_id: 'hal' });
    expect(await api.ok('DELETE', '/v1/users/gus')).toEqual({
      id: 'gus',
      files: 0,
      sessions: 40,
      memories: 1,
    });
    expect(await api.refusal('GET', `/v1/runs/${run.id}`)).toEqual([404, 'run_not_found']);
    await call.closed;
    await vanishes(canary);
    expect((await api.get(other.path)).id).toBe(other.id);
  });

  it("follows a session's end after the tenant's retention", async () => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'brief', scopes: ['admin'] })).key,
    );
    await api.patch('/v1/settings', { retention_ms: 1 });
    const canary = randomUUID();
    const [ended, live, foreign] = [
      await api.session({ metadata: { canary } }),
      await api.session(),
      await system.api.session(),
    ];
    await system.api.post(`${foreign.path}/cancel`);
    await api.post(`${ended.path}/cancel`);
    await vanishes(canary);
    expect([
      (await api.get('/v1/sessions')).data.map(({ id }) => id),
      (await system.api.get(foreign.path)).id,
    ]).toEqual([[live.id], foreign.id]);
  });
});

describe('a process that has just run a session', () => {
  const whole = useSystem();

  it('opens no stream of it once another replica has erased it', async () => {
    const other = await whole.runnel.serve('command-api');
    for (let round = 0; round < 5; round++) {
      const run = await whole.api.once('Brief');
      await other.api.request('DELETE', `/v1/sessions/${run.session_id}`);
      expect((await fetch(run.stream_url)).status).toBe(404);
    }
  });
});
