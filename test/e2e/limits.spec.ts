import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { shownText, watch, watchAll } from '../support/api';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describe('the limits', () => {
  const system = useSystem(() => ({
    limits: {
      body_bytes: 10_000,
      commands_per_second: 20,
      running_runs: 2,
      open_streams: 3,
      live_sessions: 4,
    },
    streams: { buffer_bytes: 100_000 },
  }));
  const tenant = async (name) =>
    system.api.as((await system.api.post('/v1/keys', { tenant: name, scopes: ['admin'] })).key);
  const refusal = async (request) => {
    const { status, body, headers } = await request;
    return [status, body.code, headers.get('retry-after')];
  };

  it('refuse a large body', async () => {
    expect(
      await refusal(system.api.request('POST', '/v1/runs', { input: 'x'.repeat(10_000) })),
    ).toEqual([413, 'payload_too_large', '1']);
  });

  it.each([
    [5000, 'longer than any'],
    [20_000, 'over 16 KiB'],
  ])('refuse an id of %d characters as a problem', async (length, cause) => {
    expect(await system.api.request('GET', `/v1/runs/${'x'.repeat(length)}`)).toMatchObject({
      status: 400,
      body: { code: 'invalid_request', detail: expect.stringContaining(cause) },
    });
  });

  it("slow one key's commands, and neither its queries nor another key", async () => {
    const [busy, calm] = [await tenant('busy'), await tenant('busy')];
    const answers = await Promise.all(
      Array.from({ length: 100 }, () =>
        refusal(busy.request('POST', '/v1/tokens', { user_id: 'u' })),
      ),
    );
    expect(answers).toContainEqual([429, 'rate_limited', '1']);
    expect(answers.filter(([status]) => status === 201).length).toBeGreaterThanOrEqual(20);
    expect([
      (await busy.request('GET', '/v1/agents')).status,
      (await calm.request('POST', '/v1/sessions')).status,
    ]).toEqual([200, 201]);
  });

  it("cap a tenant's live sessions, also when they are asked for at once", async () => {
    const api = await tenant('sessions');
    const answers = await Promise.all(
      Array.from({ length: 10 }, (_, n) => api.request('POST', '/v1/sessions', { id: `s${n}` })),
    );
    const made = answers.filter(({ status }) => status === 201).map(({ body }) => body.id);
    expect([
      made.length,
      answers.filter(({ body }) => body.code === 'max_sessions_exceeded').length,
    ]).toEqual([4, 6]);
    expect((await api.request('POST', '/v1/sessions', { id: made[0] })).status).toBe(200);
    await api.post(`/v1/sessions/${made[0]}/end`);
    expect((await api.request('POST', '/v1/sessions')).status).toBe(201);
  });

  it("cap a tenant's running runs and open streams", async () => {
    const api = await tenant('runs');
    const own = { api, provider: system.provider };
    const [first, second] = [
      await heldRun(own, await api.session()),
      await heldRun(own, await api.session()),
    ];
    expect(await refusal(api.request('POST', '/v1/runs', { input: 'x' }))).toEqual([
      429,
      'max_runs_exceeded',
      '1',
    ]);
    const viewers = await Promise.all([1, 2, 3].map(() => watch(first.run.stream_url)));
    expect(await refusal(api.request('GET', `/v1/runs/${second.run.id}/stream`))).toEqual([
      429,
      'max_streams_exceeded',
      '1',
    ]);

    for (const { call } of [first, second]) call.finish();
    await Promise.all(viewers.map((viewer) => viewer.done));
    expect((await watchAll((await api.once('room again')).stream_url)).text).toBe(
      'You said: room again',
    );
  });

  it('on running runs lapse while Postgres is away', async () => {
    const api = await tenant('unwatched');
    const sessions = [await api.session(), await api.session(), await api.session()];
    const held = [];
    for (const session of sessions.slice(1)) held.push(await heldRun({ ...system, api }, session));
    expect((await api.request('POST', `${sessions[0].path}/runs`, { input: 'Hi' })).status).toBe(
      429,
    );
    const thaw = await system.runnel.freezePostgres();
    try {
      expect((await until(() => api.turn(sessions[0], 'Hi'))).status).toBe('completed');
    } finally {
      thaw();
      for (const { call } of held) call.finish();
    }
  });

  it('drop a viewer who does not read, who slows nobody and can resume', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Start');
    const { port, pathname, search } = new URL(run.stream_url);
    const slow = connect(port, '127.0.0.1').on('error', () => {});
    slow.write(`GET ${pathname}${search} HTTP/1.1\r\nHost: x\r\n\r\n`);
    await once(slow, 'readable');
    const early = await watchAll(run.stream_url, { limit: 3 });
    const healthy = await watch(run.stream_url);
    const isDropped = async () => /outcome="dropped"\} 1$/m.test(await system.api.get('/metrics'));
    let sent = 'Start';
    while (!(await isDropped()) && sent.length < 4e7) {
      call.text('x'.repeat(90_000));
      sent += 'x'.repeat(90_000);
      await until(() =>
        healthy.events.findLast(
          ({ data }) => data.text && data.offset + data.text.length === sent.length,
        ),
      );
    }
    expect(await isDropped()).toBe(true);
    call.finish();
    const rest = await watchAll(run.stream_url, { headers: { 'last-event-id': early.cursor } });
    expect([
      (await healthy.done).text === sent,
      shownText([...early.events, ...rest.events]) === sent,
    ]).toEqual([true, true]);
    slow.destroy();
  });
});
