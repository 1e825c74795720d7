import { describe, expect, it } from '@jest/globals';
import { shownText, watch, watchAll } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { cli } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describe.each([
  ['one process', []],
  ['a process for each service', ['--split']],
])('streams, in %s', (_name, args) => {
  const system = useSystem(
    () => ({ streams: { heartbeat_ms: 100 }, executor: { checkpoint_ms: 150, drain_ms: 0 } }),
    { args },
  );
  const resume = (cursor, more) => ({
    headers: cursor ? { 'last-event-id': cursor } : {},
    ...more,
  });
  const purgeLive = () =>
    withNats(system.runnel.info.nats_url, (manager) => manager.streams.purge('RUNNEL_LIVE'));

  it('answers the request that starts a run with its stream, which resumes at Location', async () => {
    const { api, provider } = system;
    const session = await api.session();
    const start = (accept, more) => ({
      body: JSON.stringify({ input: 'Hi' }),
      headers: {
        authorization: `Bearer ${api.key}`,
        'content-type': 'application/json',
        'idempotency-key': 'one',
        accept,
        ...more,
      },
    });
    const pending = provider.next();
    const first = await watch(
      `${api.url}${session.path}/runs?wait_ms=60000`,
      start('text/event-stream'),
    );
    const call = await pending;
    call.text('One');
    await first.sees('One');
    first.close();
    call.text(' two').finish();
    const location = first.response.headers.get('location');
    const rest = await watchAll(location, resume(first.cursor));
    expect([
      first.response.status,
      shownText([...first.events, ...rest.events]),
      rest.types.at(-1),
    ]).toEqual([200, 'One two', 'run.completed']);

    const again = await watchAll(
      `${api.url}${session.path}/runs`,
      start('application/json;q=0.5, Text/Event-Stream'),
    );
    expect(again.events).toEqual((await watchAll(location)).events);
    const post = (headers, input = 'Hi') =>
      api.request('POST', `${session.path}/runs`, { input }, headers);
    const answers = [
      await post(start('application/json, text/event-stream').headers),
      await post(start('text/event-stream', { 'last-event-id': rest.cursor }).headers),
      await post(start('text/event-stream', { 'last-event-id': 'no cursor' }).headers),
      await post({ accept: 'text/event-stream' }, 7),
      await post({ accept: 'text/event-stream', 'last-event-id': rest.cursor }),
    ];
    expect([answers.map(({ status }) => status), provider.calls.length]).toEqual([
      [202, 204, 400, 400, 400],
      1,
    ]);
  });

  it.each(PROTOCOLS)(
    'streams reasoning and text from %s, and stores the same',
    async (provider) => {
      const { api } = system;
      const { run, call } = await heldRun(system, await api.session(), '', { provider });
      const viewer = await watch(run.stream_url);
      call.reasoning('Let me ', 'think.').text('Hello');
      await viewer.sees('Hello');
      call.text(', wörld 🌍').using({ input: 3, cacheRead: 4, output: 7 }).finish();
      await viewer.done;

      expect([viewer.text, shownText(viewer.events, 'reasoning')]).toEqual([
        'Hello, wörld 🌍',
        'Let me think.',
      ]);
      expect(viewer.types.filter((type) => type !== 'message.checkpointed')).toEqual([
        'run.requested',
        'run.started',
        'message.completed',
        'run.completed',
      ]);
      expect(Object.fromEntries(viewer.response.headers)).toMatchObject({
        'x-accel-buffering': 'no',
        'cache-control': 'no-cache, no-transform',
      });
      expect(await api.ended(run)).toMatchObject({
        status: 'completed',
        output: { text: 'Hello, wörld 🌍' },
        stop_reason: 'end_turn',
        usage: { input_tokens: 7, cache_read_tokens: 4, output_tokens: 7, estimated: false },
        provider,
        model: 'mock-model',
        attempt: 1,
      });
    },
  );

  it('resumes to the exact text when it is cut after every event of a live answer', async () => {
    const words = ['One ', 'two 🎈 ', 'three\n', 'four\u0000 ', 'five'];
    const { run, call } = await heldRun(system, await system.api.session(), '');
    const events = [];
    for (let sent = 0; events.at(-1)?.type !== 'run.completed';) {
      if (shownText(events) === words.slice(0, sent).join('') && sent <= words.length) {
        if (sent < words.length) call.text(words[sent]);
        else call.finish();
        sent++;
      }
      events.push(
        ...(await watchAll(run.stream_url, resume(events.at(-1)?.cursor, { limit: 1 }))).events,
      );
    }
    expect(shownText(events)).toBe(words.join(''));
    expect(events.filter((event) => event.type === 'message.delta')).toHaveLength(words.length);
    expect(events.flatMap((event) => event.sequence ?? [])).toEqual(
      (await system.api.events(run)).map((event) => event.sequence),
    );

    await purgeLive();
    for (const [at, { cursor }] of events.slice(0, -1).entries()) {
      const rest = await watchAll(`${run.stream_url}&cursor=${cursor}`);
      expect(shownText([...events.slice(0, at + 1), ...rest.events])).toBe(words.join(''));
    }
    expect((await watch(run.stream_url, resume(events.at(-1).cursor))).response.status).toBe(204);
  });

  it('gives everything to a viewer who joins after the end, with the live stream purged', async () => {
    const run = await system.api.once('late');
    await purgeLive();
    const viewer = await watchAll(run.stream_url);
    expect([viewer.text, viewer.types.at(-1)]).toEqual(['You said: late', 'run.completed']);
  });

  it('is read by a bare EventSource, which then stops by itself', async () => {
    const run = await system.api.once('bare');
    const page = `new EventSource(process.argv[1]).addEventListener('message.delta', (event) =>
      process.stdout.write(JSON.parse(event.data).data.text))`;
    const command = [process.execPath, '--experimental-eventsource', '-e', page];
    expect(await cli([run.stream_url], { command })).toMatchObject({
      code: 0,
      stdout: 'You said: bare',
    });
  });

  it('makes up for a purge in mid-answer from checkpoints', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Before. ');
    await until(async () => (await system.api.types(run)).includes('message.checkpointed'));
    await purgeLive();
    const viewer = await watch(run.stream_url);
    await viewer.sees('Before. ');
    call.text('After.');
    await viewer.sees('Before. After.');
    call.finish();
    expect((await viewer.done).text).toBe('Before. After.');
  });

  it('does not cancel a run whose viewer has gone, and keeps a quiet stream alive', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Still ');
    const viewer = await watch(run.stream_url);
    await viewer.sees('Still ');
    await until(() => viewer.comments >= 2);
    viewer.close();
    await viewer.done;
    call.text('here').finish();
    expect(await system.api.ended(run)).toMatchObject({
      status: 'completed',
      output: { text: 'Still here' },
    });
  });

  it('gives many viewers the same text, with no consumer for any', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'To ');
    const viewers = await Promise.all(Array.from({ length: 40 }, () => watch(run.stream_url)));
    await Promise.all(viewers.map((viewer) => viewer.sees('To ')));
    const consumers = await withNats(system.runnel.info.nats_url, (manager) =>
      Promise.all(
        ['RUNNEL_LOG', 'RUNNEL_LIVE'].map(
          async (name) => (await manager.streams.info(name)).state.consumer_count,
        ),
      ),
    );
    call.text('all').finish();
    expect(
      new Set(
        (await Promise.all(viewers.map((viewer) => viewer.done))).map((viewer) => viewer.text),
      ),
    ).toEqual(new Set(['To all']));
    expect(consumers[0]).toBeLessThan(5);
    expect(consumers[1]).toBe(0);
  });

  it.each(PROTOCOLS)("closes %s's socket on cancel, and keeps the text shown", async (provider) => {
    const { api } = system;
    const session = await api.session();
    const { run, call } = await heldRun(system, session, 'Once upon', { provider });
    const viewer = await watch(run.stream_url);
    await viewer.sees('Once upon');
    const cancelled = await api.post(`/v1/runs/${run.id}/cancel`);
    await call.closed;

    expect(cancelled).toMatchObject({
      status: 'cancelled',
      cancel_reason: 'user',
      output: { text: 'Once upon' },
      usage: { output_tokens: 3, estimated: true },
    });
    expect([(await viewer.done).text, viewer.types.at(-1)]).toEqual(['Once upon', 'run.cancelled']);
    expect((await api.get(`${session.path}/messages`)).data[1]).toMatchObject({
      text: 'Once upon',
      partial: true,
    });
    expect((await api.post(`/v1/runs/${run.id}/cancel`)).updated_at).toBe(cancelled.updated_at);
    await api.turn(session, 'Go on', { provider });
    expect(system.provider.calls.at(-1).turns).toEqual([
      ['user', 'Hold'],
      ['assistant', 'Once upon'],
      ['user', 'Go on'],
    ]);
  });

  it.each(PROTOCOLS)(
    'shows %s the first turn in the second, also after a cancel before any token',
    async (provider) => {
      const { api } = system;
      const session = await api.session({ run_defaults: { provider } });
      await api.turn(session, 'First');
      const { run } = await heldRun(system, session, '');
      await api.post(`/v1/runs/${run.id}/cancel`);
      expect((await api.turn(session, 'Third')).status).toBe('completed');
      expect(system.provider.calls.at(-1).turns).toEqual([
        ['user', 'First'],
        ['assistant', 'You said: First'],
        ['user', expect.stringMatching(/^Hold\s*Third$/)],
      ]);
    },
  );

  it("follows all of a session's runs, from any sequence and with filters", async () => {
    const { api, runnel } = system;
    const session = await api.session();
    const first = await api.turn(session, 'a');
    const [all, later, endings, ofFirst] = await Promise.all(
      [
        '',
        `?after=${(await api.get(session.path)).sequence}`,
        '?type=run.completed,session.*',
        `?run_id=${first.id}`,
      ].map((query) => watch(...runnel.watchSession(session, query))),
    );
    await api.turn(session, 'b');
    await api.post(`${session.path}/end`);
    await Promise.all([all, later, endings].map((viewer) => viewer.gets('session.completed')));
    await ofFirst.gets('run.completed');

    expect([all.text, later.text, ofFirst.text]).toEqual([
      'You said: aYou said: b',
      'You said: b',
      'You said: a',
    ]);
    expect(endings.events.map((event) => event.type)).toEqual([
      'session.created',
      'run.completed',
      'run.completed',
      'session.completed',
    ]);
    expect([all, ofFirst].map((viewer) => viewer.isDone)).toEqual([false, false]);
    for (const viewer of [all, later, endings, ofFirst]) viewer.close();
  });

  it('ends a filtered stream with a cursor that gets 204', async () => {
    const run = await system.api.once('only text');
    const viewer = await watchAll(`${run.stream_url}&type=message.delta`);
    expect([viewer.text, viewer.types]).toEqual(['You said: only text', []]);
    expect(
      (await watch(`${run.stream_url}&type=message.delta`, resume(viewer.cursor))).response.status,
    ).toBe(204);
  });

  it('streams, cancels and takes new sessions while Postgres hangs, which then catches up', async () => {
    const { api, runnel } = system;
    const thaw = runnel.freezePostgres();
    let session;
    try {
      session = await api.session({ tags: ['frozen'] });
      const { run } = await heldRun(system, session, 'No database');
      await (await watch(run.stream_url)).sees('No database');
      expect((await api.post(`/v1/runs/${run.id}/cancel`)).status).toBe('cancelled');
      expect((await api.turn(session, 'still')).output.text).toBe('You said: still');
      expect(await api.transcript(session)).toHaveLength(4);
      expect(await api.refusal('GET', '/v1/sessions')).toEqual([503, 'unavailable']);
    } finally {
      thaw();
    }
    const listed = await until(() => api.get('/v1/sessions?tags=frozen'));
    expect(listed.data).toEqual([await api.get(session.path)]);
  });

  it('keeps everything acknowledged through kill -9 of every process, and finishes the open run', async () => {
    const { runnel, provider } = system;
    const session = await system.api.session({ id: 'survivor', metadata: { kept: true } });
    const done = await system.api.turn(session, 'before');
    const { run } = await heldRun(system, session, 'Lost attempt');
    const viewer = await watch(run.stream_url);
    await viewer.sees('Lost attempt');
    const queued = await system.api.start(session, 'queued');
    await runnel.killAll();
    await viewer.done;
    await runnel.start();

    const { api } = system;
    expect(await api.get(`/v1/runs/${done.id}`)).toEqual({
      ...done,
      stream_url: expect.any(String),
    });
    expect(await api.ended(run)).toMatchObject({
      status: 'completed',
      attempt: 2,
      output: { text: 'You said: Hold' },
    });
    expect((await api.ended(queued)).output.text).toBe('You said: queued');
    const rest = await watchAll(
      run.stream_url.replace(/^http:\/\/[^/]+/, runnel.info.gateway_url),
      resume(viewer.cursor),
    );
    expect(rest.types).toContain('message.discarded');
    expect(shownText([...viewer.events, ...rest.events])).toBe('You said: Hold');
    expect((await api.get('/v1/sessions?limit=1')).data[0]).toMatchObject({
      id: 'survivor',
      metadata: { kept: true },
    });
    expect(provider.calls.at(-1).turns).toHaveLength(5);
    const stored = await withNats(runnel.info.nats_url, (manager) =>
      readStream(manager, 'RUNNEL_LOG', 'runnel.log.default.session.survivor.>'),
    );
    expect(stored.map((message) => message.json().sequence)).toEqual(stored.map((_, at) => at + 1));
  });
});
