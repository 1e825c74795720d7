import { randomBytes } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { query } from '../support/postgres';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(() => ({ timeouts: { idle_ms: 60_000 } }));
const status = async (run) => (await system.api.get(`/v1/runs/${run.id}`)).status;

describe('a session', () => {
  it('is created once by its id, and not again when it has ended', async () => {
    const { api } = system;
    const body = { id: 'mine', user_id: 'u', metadata: { a: 1 } };
    const [first, again] = [
      await api.request('POST', '/v1/sessions', body),
      await api.request('POST', '/v1/sessions', { id: 'mine' }),
    ];
    expect([first.status, again.status, again.body]).toEqual([201, 200, first.body]);
    expect(first.body).toMatchObject({
      ...body,
      status: 'active',
      agent_id: 'default',
      ended_at: null,
    });
    const ended = await api.post('/v1/sessions/mine/fail', {
      error: { code: 'oops', message: 'It broke.' },
    });
    expect(ended).toMatchObject({
      status: 'failed',
      error: { code: 'oops' },
      ended_at: expect.any(String),
    });
    expect(await api.post('/v1/sessions/mine/end')).toEqual(ended);
    expect(await api.refusal('POST', '/v1/sessions', body)).toEqual([409, 'session_ended']);
    expect(await api.refusal('POST', '/v1/sessions/mine/runs', { input: 'x' })).toEqual([
      409,
      'session_ended',
    ]);
  });

  it('is changed by a patch, from its next run on, and logs each move', async () => {
    const { api, provider } = system;
    const session = await api.session({
      status: 'pending',
      context: { system_prompt: 'Old.', a: 1 },
    });
    const changes = { tags: ['new'], max_queued_runs: 7, context: { system_prompt: 'New.' } };
    expect(await api.patch(session.path, changes)).toMatchObject({
      ...changes,
      context: { system_prompt: 'New.', a: 1 },
    });
    await api.patch(`${session.path}/runtime`, { model: 'other' });
    for (const move of ['activate', 'pause', 'resume']) await api.post(`${session.path}/${move}`);
    await api.turn(session, 'Hi');
    expect(provider.calls[0].system).toBe('New.');
    expect(await api.post(`${session.path}/complete`)).toMatchObject({
      status: 'completed',
      ended_at: expect.any(String),
    });
    const { data } = await api.get(`${session.path}/events?type=session.*`);
    expect(data.map(({ type }) => type.replace('session.', '')).join(' ')).toBe(
      'created updated configured activated paused resumed completed',
    );
  });

  it('holds its runs while it is pending or paused, and drains', async () => {
    const { api } = system;
    const session = await api.session({ status: 'pending' });
    for (const release of ['activate', 'resume']) {
      const run = await api.start(session, release);
      expect((await api.post(`${session.path}/drain?wait_ms=100`)).idle).toBe(false);
      expect(await status(run)).toBe('pending');
      await api.post(`${session.path}/${release}`);
      expect((await api.post(`${session.path}/drain`)).idle).toBe(true);
      expect(await status(run)).toBe('completed');
      await api.post(`${session.path}/pause`);
    }
    expect(await api.refusal('POST', `${session.path}/activate`)).toEqual([
      409,
      'invalid_transition',
    ]);
  });

  it('cancels its live runs when it ends', async () => {
    const { api } = system;
    const session = await api.session();
    const { run, call } = await heldRun(system, session);
    const queued = await api.start(session, 'never');
    await api.post(`${session.path}/cancel`);
    expect((await api.get(`${session.path}/runs?status=cancelled,failed`)).data).toMatchObject(
      [run, queued].map(({ id }) => ({ id, cancel_reason: 'session_ended' })),
    );
    await call.closed;
    expect(system.provider.calls).toHaveLength(1);
  });

  it('made for one shot ends as its run does', async () => {
    const { api, provider } = system;
    const good = await api.once('Hi', {
      session: { user_id: 'once', context: { system_prompt: 'Be brief.' } },
    });
    expect(await api.get(`/v1/sessions/${good.session_id}`)).toMatchObject({
      status: 'completed',
      user_id: 'once',
    });
    expect(provider.calls[0].system).toBe('Be brief.');
    provider.script((call) => call.refuse(400));
    const bad = await api.once('Hi');
    expect(await api.get(`/v1/sessions/${bad.session_id}`)).toMatchObject({
      status: 'failed',
      error: bad.error,
    });
    const { id, session_id } = await api.post('/v1/runs', { input: 'Hi', start: false });
    await api.post(`/v1/runs/${id}/cancel`);
    expect((await api.get(`/v1/sessions/${session_id}`)).status).toBe('cancelled');
  });

  it('made for a run that is refused is not made at all', async () => {
    expect(
      await system.api.refusal('POST', '/v1/runs', {
        input: 'x',
        start: false,
        session: { id: 'full', max_queued_runs: 0 },
      }),
    ).toEqual([429, 'max_runs_exceeded']);
    expect(await system.api.refusal('GET', '/v1/sessions/full')).toEqual([
      404,
      'session_not_found',
    ]);
  });

  it('never gives a cursor into messages that an answer may still come between', async () => {
    const { api } = system;
    const session = await api.session();
    const { call } = await heldRun(system, session, 'A');
    for (const input of ['B', 'C']) await api.start(session, input);
    const [first, moving] = await Promise.all(
      [1, 2].map((limit) => api.get(`${session.path}/messages?limit=${limit}`)),
    );
    call.finish();
    await api.post(`${session.path}/drain`);
    const rest = await api.get(`${session.path}/messages?cursor=${first.next_cursor}`);
    expect([
      moving.next_cursor,
      [...first.data, ...rest.data].map((message) => message.text),
    ]).toEqual([null, ['Hold', 'A', 'B', 'You said: B', 'C', 'You said: C']]);
  });

  it('can be waited on by a replica that has no room to cache it', async () => {
    const { api } = await system.runnel.serve('command-api', { RUNNEL_LOG_CACHE_BYTES: '1' });
    const [a, b] = [await api.session(), await api.session()];
    for (let n = 0; n < 3; n++)
      expect(
        (await Promise.all([a, b].map((session) => api.turn(session, 'Hi')))).map(
          (run) => run.status,
        ),
      ).toEqual(['completed', 'completed']);
  });

  it('forks up to a sequence, and the two go their own ways', async () => {
    const { api } = system;
    const session = await api.session({ tags: ['t'], context: { system_prompt: 'Kept.' } });
    await api.turn(session, 'one');
    const { sequence } = await api.get(session.path);
    await api.turn(session, 'two');
    const fork = await api.post(`${session.path}/fork`, { sequence });
    expect(fork).toMatchObject({ tags: ['t'], forked_from: { session_id: session.id, sequence } });
    await api.turn({ path: `/v1/sessions/${fork.id}` }, 'three');
    expect(system.provider.calls.at(-1)).toMatchObject({
      system: 'Kept.',
      turns: [
        ['user', 'one'],
        ['assistant', 'You said: one'],
        ['user', 'three'],
      ],
    });
    expect(await api.transcript(session)).toHaveLength(4);
    expect(await api.refusal('POST', `${session.path}/fork`, { sequence: 999 })).toEqual([
      400,
      'invalid_request',
    ]);
  });

  it('is listed as soon as it is acknowledged, by every filter and in stable pages', async () => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'lists', scopes: ['write'] })).key,
    );
    await api.ok('PUT', '/v1/agents/helper', {});
    const made = [];
    for (let n = 0; n < 5; n++) {
      await until(() => Date.now() > Date.parse(made.at(-1)?.created_at ?? 0));
      made.push(
        await api.session({
          id: `s${n}`,
          user_id: `u${n % 2}`,
          tags: n > 2 ? ['a', 'b"\\{'] : ['a'],
          ...(n === 1 && { agent_id: 'helper' }),
        }),
      );
      expect((await api.get('/v1/sessions')).data).toHaveLength(n + 1);
    }
    await api.post('/v1/sessions/s2/pause');
    const ids = async (filter) =>
      (await api.get(`/v1/sessions?${new URLSearchParams(filter)}`)).data
        .map((session) => session.id)
        .join();
    const filters = [
      { status: 'paused,failed' },
      { user_id: 'u1' },
      { agent_id: 'helper' },
      { tags: 'a,b"\\{' },
      { since: made[1].created_at, before: made[3].created_at },
    ];
    expect(await Promise.all(filters.map(ids))).toEqual(['s2', 's3,s1', 's1', 's4,s3', 's2,s1']);

    const first = await api.get('/v1/sessions?limit=3');
    await api.session();
    expect(await api.get(`/v1/sessions?limit=3&cursor=${first.next_cursor}`)).toMatchObject({
      data: [{ id: 's1' }, { id: 's0' }],
      next_cursor: null,
    });
    expect(await api.refusal('GET', '/v1/sessions?status=asleep')).toEqual([400, 'invalid_filter']);
    expect(await api.refusal('GET', '/v1/sessions?cursor=junk')).toEqual([400, 'invalid_cursor']);
  });

  it('filters its events, and long-polls for the next', async () => {
    const { api } = system;
    const session = await api.session();
    const [first] = [await api.turn(session, 'a'), await api.turn(session, 'b')];
    const all = (await api.get(`${session.path}/events`)).data;
    const sequences = async (filter) =>
      (await api.get(`${session.path}/events?${new URLSearchParams(filter)}`)).data.map(
        (event) => event.sequence,
      );
    const since = all[6].time;
    const filters = [
      {},
      { run_id: first.id },
      { type: 'run.completed,session.*' },
      { after: 2, before: 5 },
      { limit: 2, after: 3 },
      { after: 9, wait_ms: 50 },
      { since },
    ];
    expect(await Promise.all(filters.map(sequences))).toEqual([
      [1, 2, 3, 4, 5, 6, 7, 8, 9],
      [2, 3, 4, 5],
      [1, 5, 9],
      [3, 4],
      [4, 5],
      [],
      all.filter((event) => event.time >= since).map((event) => event.sequence),
    ]);
    const waiting = sequences({ after: 9, type: 'session.paused', wait_ms: 30_000 });
    await api.patch(session.path, { tags: ['x'] });
    await api.post(`${session.path}/pause`);
    expect(await waiting).toEqual([11]);
    expect(await api.refusal('GET', `${session.path}/events?type=run.done`)).toEqual([
      400,
      'invalid_filter',
    ]);
  });

  it("may have any printable id, which works everywhere and never matches another's subject", async () => {
    const { api, runnel } = system;
    const ids = [
      'a',
      'a.b',
      'a.*',
      'a.>',
      '*',
      '>',
      'a b',
      'a/b',
      'a%2Fb',
      'a~2eb',
      '?#&',
      '...',
      'run.completed',
      '会話',
      'Ünï',
      '😀'.repeat(128),
    ];
    const sessions = await Promise.all(ids.map((id) => api.session({ id, tags: ['odd'] })));
    const viewers = await Promise.all(
      sessions.map((session) => watch(...runnel.watchSession(session))),
    );
    for (const [at, session] of sessions.entries()) {
      const run = await api.turn(session, `turn ${at}`);
      expect([run.session_id, (await watchAll(run.stream_url)).text]).toEqual([
        ids[at],
        `You said: turn ${at}`,
      ]);
    }
    for (const [at, session] of sessions.entries()) {
      await viewers[at].gets('run.completed');
      viewers[at].close();
      expect(new Set(viewers[at].events.map((event) => event.session_id))).toEqual(
        new Set([ids[at]]),
      );
      expect([
        (await api.get(session.path)).sequence,
        (await api.transcript(session)).length,
      ]).toEqual([5, 2]);
    }
    expect(
      (await api.get('/v1/sessions?tags=odd')).data.map((session) => session.id).sort(),
    ).toEqual(ids.toSorted());
    for (const id of ['', 'a\nb', 'x'.repeat(129)])
      expect(await api.refusal('POST', '/v1/sessions', { id })).toEqual([400, 'invalid_request']);
  });
});

describe('a run', () => {
  it('is accepted with 202, and shows every field of itself and of its events', async () => {
    const { api, provider } = system;
    const session = await api.session();
    provider.script((call) =>
      call.text('Hi').using({ input: 3, cacheRead: 4, cacheWrite: 2, output: 7 }).finish(),
    );
    const given = { provider: 'anthropic', labels: { a: 'b' }, metadata: { n: 1 } };
    const accepted = await api.request('POST', `${session.path}/runs`, { input: 'x', ...given });
    const { id } = accepted.body;
    await api.ended({ id });
    const shot = await api.request('POST', '/v1/runs', { input: 'x', start: false });
    expect([accepted.status, shot.status, Object.keys(shot.body)]).toEqual([
      202,
      202,
      Object.keys(accepted.body),
    ]);

    await api.patch(`/v1/runs/${id}`, { labels: { gone: null }, metadata: { n: 2 } });
    const { events, ...run } = await api.get(`/v1/runs/${id}?include=events`);
    const [requested, started, , completed, updated] = events;
    expect(run).toMatchObject({
      ...given,
      metadata: { n: 2 },
      session_id: session.id,
      agent_id: 'default',
      status: 'completed',
      output: { text: 'Hi' },
      usage: {
        input_tokens: 9,
        output_tokens: 7,
        cache_read_tokens: 4,
        cache_write_tokens: 2,
        reasoning_tokens: 0,
        estimated: false,
      },
      cost_usd: null,
      stop_reason: 'end_turn',
      error: null,
      cancel_reason: null,
      model: 'mock-model',
      routing: { reroutes: [] },
      attempt: 1,
      prompt_refs: [],
      parent_run_id: null,
      child_run_ids: [],
      waiting_for: [],
      workspace: null,
      created_at: requested.time,
      started_at: started.time,
      ended_at: completed.time,
      updated_at: updated.time,
    });
    expect(updated).toMatchObject({
      type: 'run.updated',
      version: 1,
      time: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
      tenant: 'default',
      session_id: session.id,
      run_id: id,
      attempt: 1,
      sequence: 6,
    });
    expect(new Set(events.map((event) => event.id)).size).toBe(5);
  });

  it('has 100 others waiting behind it by default, and no more', async () => {
    const { api } = system;
    const session = await api.session();
    await heldRun(system, session);
    for (let n = 0; n < 100; n++) await api.start(session, 'queued');
    expect(await api.refusal('POST', `${session.path}/runs`, { input: 'x' })).toEqual([
      429,
      'max_runs_exceeded',
    ]);
    await api.post(`${session.path}/cancel`);
    expect(system.provider.calls).toHaveLength(1);
  });

  it('waits for execute when it is deferred, without holding up others', async () => {
    const { api } = system;
    const session = await api.session();
    const deferred = await api.start(session, 'later', { start: false });
    await api.turn(session, 'now');
    expect(await status(deferred)).toBe('pending');
    expect((await api.post(`/v1/runs/${deferred.id}/execute?wait_ms=30000`)).status).toBe(
      'completed',
    );
    expect(await api.refusal('POST', `/v1/runs/${deferred.id}/execute`)).toEqual([
      409,
      'invalid_transition',
    ]);
  });

  it('holds after its step when paused, and answers what a resume adds', async () => {
    const { api } = system;
    const session = await api.session();
    const { run, call } = await heldRun(system, session, 'Draft');
    expect((await api.post(`/v1/runs/${run.id}/pause`)).status).toBe('paused');
    call.finish();
    await api.post(`${session.path}/drain`);
    expect(await api.ended(run)).toMatchObject({ status: 'paused', output: { text: 'Draft' } });
    const resumed = await api.post(`/v1/runs/${run.id}/resume?wait_ms=30000`, {
      messages: [{ role: 'user', content: 'Shorter' }],
    });
    expect(resumed).toMatchObject({
      status: 'completed',
      output: { text: 'You said: Shorter' },
      usage: { input_tokens: 20 },
    });
    expect((await api.transcript(session)).map(([, text]) => text)).toEqual([
      'Hold',
      'Draft',
      'Shorter',
      'You said: Shorter',
    ]);
  });

  it('is queued up to the bound, rejected, or interrupts, as on_busy says', async () => {
    const { api } = system;
    const session = await api.session({ max_queued_runs: 1 });
    const { run } = await heldRun(system, session);
    expect(
      await api.refusal('POST', `${session.path}/runs`, { input: 'x', on_busy: 'reject' }),
    ).toEqual([409, 'session_busy']);
    const queued = await api.start(session, 'queued');
    const refused = await api.request('POST', `${session.path}/runs`, { input: 'x' });
    expect([refused.status, refused.body.code, refused.headers.get('retry-after')]).toEqual([
      429,
      'max_runs_exceeded',
      '1',
    ]);
    await api.post(`/v1/runs/${queued.id}/cancel`);
    expect((await api.turn(session, 'urgent', { on_busy: 'interrupt' })).status).toBe('completed');
    expect((await api.ended(run)).cancel_reason).toBe('interrupted');
    expect(await api.types(queued)).toEqual(['run.requested', 'run.cancelled']);
  });

  it('times out on a timer while its provider is silent, and keeps its text', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Then silence', {
      timeout_ms: 700,
    });
    expect(await system.api.ended(run)).toMatchObject({
      status: 'cancelled',
      cancel_reason: 'timeout',
      output: { text: 'Then silence' },
    });
    await call.closed;
  });

  it("takes its tenant's time-out, which does not count the wait for a person", async () => {
    const { provider } = system;
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'hasty', scopes: ['admin'] })).key,
    );
    await api.patch('/v1/settings', { timeouts: { run_ms: 1500 } });
    provider.script((call) => call.tool('ask', {}, 'c1').finish());
    const waiting = await api.once('Hi', { tools: [{ name: 'ask' }] });
    const { run } = await heldRun({ api, provider }, await api.session());
    expect((await api.ended(run)).cancel_reason).toBe('timeout');
    expect(
      await api.post(`/v1/runs/${waiting.id}/tool-results?wait_ms=30000`, {
        call_id: 'c1',
        output: 'late',
      }),
    ).toMatchObject({ status: 'completed' });
  });

  it('drops a tool call from its history only together with its result', async () => {
    const { api, provider } = system;
    const session = await api.session({ run_defaults: { tools: [{ name: 'ask' }] } });
    provider.script((call) => call.tool('ask', {}, 'c1').finish());
    const { id } = await api.turn(session, 'First');
    await api.post(`/v1/runs/${id}/tool-results?wait_ms=30000`, { call_id: 'c1', output: 'Yes' });
    for (const max_messages of [5, 6])
      await api.turn(session, 'Next', { continuation: { max_messages } });
    expect(provider.calls.slice(2).map((call) => [call.turns[0][1], call.results])).toEqual([
      ['First', ['Yes']],
      ['Next', []],
    ]);
  });

  it('merges the options of its agent, its session and its request', async () => {
    const { api, provider } = system;
    const put = (options) =>
      api.ok('PUT', '/v1/agents/poet', {
        provider: 'openai',
        system: 'Rhyme.',
        max_output_tokens: 50,
        ...options,
      });
    expect(
      [await put(), await put(), await put({ model: 'v2' })].map((agent) => agent.version),
    ).toEqual([1, 1, 2]);
    expect((await api.get('/v1/agents/poet?version=1')).options.model).toBeUndefined();
    const session = await api.session({
      agent_id: 'poet',
      run_defaults: { max_output_tokens: 60, provider_options: { temperature: 0.5 } },
    });
    const run = await api.turn(session, 'Hi', {
      system: 'Prose.',
      provider_options: { openai: { top_p: 0.1 }, anthropic: { top_k: 1 }, stream: false },
      labels: { a: '1' },
    });
    expect(provider.calls[0].body).toMatchObject({
      model: 'v2',
      instructions: 'Prose.',
      max_output_tokens: 60,
      temperature: 0.5,
      top_p: 0.1,
    });
    expect(
      await api.patch(`/v1/runs/${run.id}`, { labels: { b: '2' }, metadata: { n: 1 } }),
    ).toMatchObject({
      agent_id: 'poet',
      agent_version: 2,
      labels: { a: '1', b: '2' },
      metadata: { n: 1 },
    });
    expect([
      (await api.get('/v1/agents/default')).id,
      await api.refusal('POST', '/v1/sessions', { agent_id: 'nobody' }),
    ]).toEqual(['default', [404, 'agent_not_found']]);
  });

  it('trims history as its continuation says, and keeps the system prompt', async () => {
    const { api, provider } = system;
    const session = await api.session({ context: { system_prompt: 'Stay.' } });
    for (const continuation of [true, true, { max_messages: 3 }, false])
      await api.turn(session, 'Hi', { continuation });
    expect(provider.calls.map((call) => [call.system, call.turns.length])).toEqual([
      ['Stay.', 1],
      ['Stay.', 3],
      ['Stay.', 3],
      ['Stay.', 1],
    ]);
  });

  it.each(PROTOCOLS)(
    'asks %s for a schema, and is completed when the token limit cuts it',
    async (provider) => {
      const response_schema = { type: 'object', properties: { answer: { type: 'number' } } };
      system.provider.script(
        (call) => call.text('{"answer":42}').finish(),
        (call) => call.text('{"ans').finish('length'),
      );
      expect((await system.api.once('Hi', { provider, response_schema })).output).toEqual({
        text: '{"answer":42}',
        json: { answer: 42 },
      });
      expect(await system.api.once('Hi', { provider, response_schema })).toMatchObject({
        status: 'completed',
        stop_reason: 'max_tokens',
        output: { text: '{"ans' },
      });
      expect(JSON.stringify(system.provider.calls[0].body)).toContain(
        `"schema":${JSON.stringify(response_schema).slice(0, -1)}`,
      );
      expect(JSON.stringify(system.provider.calls[0].body)).toMatch(/"max_(output_)?tokens":8192/);
    },
  );

  it.each(PROTOCOLS)(
    'gives %s its images, and keeps a large one by reference, in a fork too',
    async (provider) => {
      const { api } = system;
      const [small, large] = [randomBytes(90), randomBytes(2_000_000)];
      const content = [
        { type: 'text', text: 'Look' },
        { type: 'image', url: `data:image/gif;base64,${small.toString('base64')}` },
        { type: 'image', media_type: 'image/png', data: large.toString('base64') },
      ];
      const session = await api.session({ run_defaults: { provider } });
      await api.turn(session, [{ role: 'user', content }]);
      const fork = { path: `/v1/sessions/${(await api.post(`${session.path}/fork`)).id}` };
      await api.turn(fork, 'Again');
      for (const call of system.provider.calls)
        expect(
          [small, large].map((image) =>
            JSON.stringify(call.body).includes(image.toString('base64')),
          ),
        ).toEqual([true, true]);

      const [original, copy] = await Promise.all(
        [session, fork].map(
          async ({ path }) => (await api.get(`${path}/messages`)).data[0].content[2].ref,
        ),
      );
      const artifact = await api.request('GET', `/v1/artifacts/${copy}`);
      expect([
        copy === original,
        artifact.headers.get('content-type'),
        artifact.bytes.equals(large),
      ]).toEqual([false, 'image/png', true]);
    },
  );

  it('keeps text exactly, through the log, the stream and Postgres, however large', async () => {
    const { api, runnel } = system;
    const text = `nul\u0000 "quoted" \r\ndata: x\n\n\u2028${'é😀'.repeat(300_000)}`;
    const run = await api.once(`${text}\ud800`, {
      metadata: { 'k\u0000\udc00': 'v\u0000' },
      session: { metadata: { z: '\u0000' } },
    });
    const expected = `You said: ${text}\ufffd`;
    const listed = (await api.get('/v1/runs?limit=1')).data[0];
    expect(
      [run.output.text, (await watchAll(run.stream_url)).text, listed.output.text].map(
        (one) => one === expected,
      ),
    ).toEqual([true, true, true]);
    expect(listed.metadata).toEqual({ 'k\u0000\ufffd': 'v\u0000' });
    const messages = await withNats(runnel.info.nats_url, (manager) =>
      readStream(manager, 'RUNNEL_LOG'),
    );
    expect(Math.max(...messages.map((message) => message.data.length))).toBeLessThan(263_000);
    expect(await query(runnel.info.database_url, 'select * from projector.parked')).toEqual([]);
  });
});

describe('an idempotency key', () => {
  const keyed = (key) => ({ 'idempotency-key': key });

  it.each([
    [
      '/v1/sessions',
      { metadata: { a: 1, b: 2 } },
      { metadata: { b: 2, a: 1 } },
      { tags: ['other'] },
    ],
    ['/v1/sessions', { id: 'keyed' }, { id: 'keyed' }, { id: 'keyed-too' }],
    ['/v1/sessions', { id: 'keyed-then-not' }, { id: 'keyed-then-not' }, {}],
    ['/v1/sessions', {}, {}, { id: 'not-then-keyed' }],
    ['/v1/runs', { input: 'once' }, { input: 'once' }, { input: 'twice' }],
  ])('on %s gives the same for %j, also from a new replica', async (path, body, same, other) => {
    const headers = keyed(JSON.stringify([path, body]));
    const first = await system.api.post(
      `${path}${path === '/v1/runs' ? '?wait_ms=30000' : ''}`,
      body,
      headers,
    );
    system.fresh ??= await system.runnel.serve('command-api');
    expect((await system.fresh.api.post(path, same, headers)).id).toBe(first.id);
    expect(await system.api.refusal('POST', path, other, headers)).toEqual([
      409,
      'idempotency_conflict',
    ]);
  });

  it('counts within one caller and one target, and outlives the session', async () => {
    const { api } = system;
    const [a, b] = [await api.session(), await api.session()];
    const other = api.as((await api.post('/v1/keys', { scopes: ['write'] })).key);
    const start = (caller, session) =>
      caller.post(`${session.path}/runs`, { input: 'x', start: false }, keyed('k'));
    const runs = [await start(api, a), await start(api, b), await start(other, a)];
    expect(new Set(runs.map((run) => run.id)).size).toBe(3);
    await api.post(`${a.path}/end`);
    expect(await start(api, a)).toMatchObject({ id: runs[0].id, status: 'cancelled' });
  });

  it('makes one fork, and still gives it when it has ended', async () => {
    const { api } = system;
    const path = `${(await api.session()).path}/fork`;
    const { id } = await api.post(path, {}, keyed('f'));
    await api.post(`/v1/sessions/${id}/end`);
    expect(await api.post(path, {}, keyed('f'))).toMatchObject({ id, status: 'completed' });
    expect(await api.refusal('POST', path, { tags: ['x'] }, keyed('f'))).toEqual([
      409,
      'idempotency_conflict',
    ]);
  });

  it('makes a move safe to repeat', async () => {
    const session = await system.api.session();
    const pause = () => system.api.post(`${session.path}/pause`, undefined, keyed('p'));
    expect(await pause()).toEqual(await pause());
  });
});

describe('a bad request', () => {
  const nested = (depth) =>
    `{"input":"x","metadata":${'{"a":'.repeat(depth - 1)}1${'}'.repeat(depth)}`;

  it.each([
    [
      { input: 'x', max_ouput_tokens: 5 },
      400,
      'max_ouput_tokens is not a known field; did you mean "max_output_tokens"?',
    ],
    [
      { input: 'x', user_id: 'a' },
      400,
      'user_id is not a known field; did you mean "session.user_id"?',
    ],
    [{ input: 'x', zebra: 1 }, 400, 'zebra is not a known field; the fields are '],
    [{ imput: 'x' }, 400, 'imput is not a known field; did you mean "input"?'],
    [
      { input: 'x', session: { userid: 'u' } },
      400,
      'session.userid is not a known field; did you mean "user_id"?',
    ],
    [
      { input: [{ role: 'user', contnet: 'x' }] },
      400,
      'input[0].contnet is not a known field; did you mean "content"?',
    ],
    [
      { input: [{ role: 'user', content: [{ type: 'text', txt: 'x' }] }] },
      400,
      'input[0].content[0].txt is not a known field; did you mean "text"?',
    ],
    [{}, 400, 'input is required'],
    [{ input: ' ' }, 400, 'input must not be empty'],
    [{ input: 5 }, 400, 'input must be a string, or an array'],
    [
      { input: [{ role: 'robot', content: 'x' }] },
      400,
      'input[0].role must be one of: user, assistant',
    ],
    [
      { input: [{ role: 'user', content: [{ type: 'image', data: '!' }] }] },
      400,
      'input[0].content[0].data must be base64',
    ],
    [{ input: 'x', provider: 'nobody' }, 400, 'provider "nobody" is not configured'],
    [{ input: 'x', timeout_ms: 1e12 }, 400, 'timeout_ms'],
    ['{"input": "x",}', 400, 'The body is not valid JSON at position 14'],
    ['[]', 400, 'The body must be a JSON object.'],
    ['{"input":"x","metadata":{"__proto__":1}}', 400, '__proto__'],
    [Buffer.from('{"input":"caf\xe9"}', 'latin1'), 400, 'The body is not valid UTF-8'],
    [nested(65), 400, 'depth is over 64'],
    [nested(500_000), 400, 'depth is over 64'],
  ])('%# is refused with the field and the cure', async (body, code, detail) => {
    const response = await system.api.request('POST', '/v1/runs', body);
    expect(response.headers.get('content-type')).toMatch(/^application\/problem\+json/);
    expect(response.body).toMatchObject({
      status: code,
      code: 'invalid_request',
      detail: expect.stringContaining(detail),
    });
  });

  it('is not one that has a BOM, a charset, or the deepest nesting allowed', async () => {
    const bodies = [
      [Buffer.from('\ufeff{"input":"café"}'), 'application/json'],
      [Buffer.from('{"input":"café"}', 'latin1'), 'application/json; charset=iso-8859-1'],
      [Buffer.from('\ufeff{"input":"café"}', 'utf16le'), 'application/json; charset=utf-16'],
      [nested(64).replace('"x"', '"café"'), 'application/x-www-form-urlencoded'],
    ];
    for (const [body, type] of bodies) {
      expect(
        (await system.api.post('/v1/runs?wait_ms=30000', body, { 'content-type': type })).output
          .text,
      ).toBe('You said: café');
    }
  });

  it.each([
    ['GET', '/v1/nothing', 404, 'not_found'],
    ['GET', '/v1/sessions/%ff', 400, 'invalid_request'],
    ['GET', '/v1/sessions/%00', 404, 'session_not_found'],
    ['GET', '/v1/runs/run_nonsense', 404, 'run_not_found'],
    ['GET', '/v1/runs/x?wait=5', 400, 'invalid_request'],
    ['GET', '/v1/sessions/none/runs?status=done', 400, 'invalid_filter'],
    ['GET', '/v1/sessions?since=yesterday', 400, 'invalid_filter'],
    ['GET', '/v1/artifacts/x', 404, 'artifact_not_found'],
    ['GET', '/v1/sessions/none/stream', 404, 'session_not_found'],
  ])('%s %s gets %i %s', async (method, path, ...expected) => {
    expect(await system.api.refusal(method, path)).toEqual(expected);
  });

  it("refuses a forged cursor, and another session's, by name", async () => {
    const [run, other] = [await system.api.once('a'), await system.api.once('b')];
    const [own, foreign] = [
      (await watchAll(run.stream_url)).cursor,
      (await watchAll(other.stream_url)).cursor,
    ];
    for (const cursor of ['junk', foreign, `${own}999`]) {
      const response = await fetch(run.stream_url, { headers: { 'last-event-id': cursor } });
      expect([response.status, (await response.json()).code]).toEqual([400, 'invalid_cursor']);
    }
  });
});
