import { describe, expect, it } from '@jest/globals';
import { endOfLog, holdsNone } from '@runnel/event-log';
import { createSession, updateSession } from '@runnel/sessions/domain';
import fc from 'fast-check';
import { useEventLog } from '../support/event-log';
import { readStream } from '../support/nats';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

const context = useEventLog();
let sessions = 0;
const newRef = () => ({ tenant: 't', id: `s${++sessions}` });
const create = (state) => createSession(state, {});
const increment = (state) =>
  updateSession(state, { metadata: { count: (state.record.metadata.count ?? 0) + 1 } });
const stored = async ({ broker }, ref) =>
  readStream(broker.manager, 'RUNNEL_LOG', `runnel.log.t.session.${ref.id}.>`);

describe('the event log', () => {
  it('loses no update and leaves no gap, whichever replicas race', async () => {
    const replicas = await Promise.all([1, 2, 3].map(() => context.replica()));
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.nat(2), { minLength: 1, maxLength: 30, size: 'max' }),
        async (writers) => {
          const ref = newRef();
          await Promise.all(replicas.map(({ sessions }) => sessions.execute(ref, create)));
          await Promise.all(writers.map((at) => replicas[at].sessions.execute(ref, increment)));
          const events = (await stored(replicas[0], ref)).map((message) => message.json());
          expect(events.map((event) => event.sequence)).toEqual([
            1,
            ...writers.map((_, at) => at + 2),
          ]);
          expect(events.at(-1).data.metadata.count).toBe(writers.length);
        },
      ),
      { numRuns: 15, seed: 7 },
    );
  });

  it('keeps the events of one decision in order and once, among racing replicas and sessions', async () => {
    const replicas = await Promise.all([1, 2, 3].map(() => context.replica()));
    const refs = [newRef(), newRef()];
    const count = (n) => ({ type: 'session.updated', data: { metadata: { count: n } } });
    // It gives only what is still to do, three events at a time.
    const countTo = (last) => (state) => {
      const from = state.record.metadata.count ?? 0;
      return [1, 2, 3]
        .map((step) => from + step)
        .filter((n) => n <= last)
        .map(count);
    };
    for (const ref of refs) await replicas[0].sessions.execute(ref, create);
    const write = async ({ sessions }, ref) => {
      while ((await sessions.execute(ref, countTo(90))).appended.length > 0);
    };
    await Promise.all(replicas.flatMap((replica) => refs.map((ref) => write(replica, ref))));

    for (const ref of refs) {
      const events = (await stored(replicas[0], ref)).map((message) => message.json());
      expect(events.slice(1).map(({ sequence, data }) => [sequence, data.metadata.count])).toEqual(
        Array.from({ length: 90 }, (_, at) => [at + 2, at + 1]),
      );
    }
  });

  it.each([
    ['answers', 'down', '"stream":"RUNNEL_LOG"'],
    ['events', 'up', 'Nats-Expected-Last-Msg-Id'],
  ])('stores a chain once when its %s are lost', async (_what, way, sign) => {
    const proxy = await startProxy(context.nats.port);
    const replica = await context.replica({ url: proxy.reroute(context.nats.url) });
    const ref = newRef();
    await replica.sessions.execute(ref, create);
    let swallowed = 0;
    proxy[way] = (bytes) => (bytes.includes(sign) && ++swallowed ? undefined : bytes);
    const twice = () =>
      ['a', 'b'].map((tag) => ({ type: 'session.updated', data: { tags: [tag] } }));
    const { appended } = await replica.sessions.execute(ref, twice);

    expect(swallowed).toBeGreaterThan(0);
    expect((await stored(replica, ref)).slice(1).map((message) => message.json())).toEqual(
      appended,
    );
    expect(appended).toHaveLength(2);
    proxy.stop();
  });

  it('knows where the log ends, and whether a stretch of it holds a subject', async () => {
    const [{ broker, sessions }, ref] = [await context.replica(), newRef()];
    const before = await endOfLog(broker);
    await sessions.execute(ref, create);
    await sessions.execute(ref, increment);
    const lacksUpdate = (after, through) =>
      holdsNone(broker, ['runnel.log.none.>', 'runnel.log.t.*.*.session.updated'], {
        after,
        through,
      });

    expect(await endOfLog(broker)).toBe(before + 2);
    expect([
      await lacksUpdate(before, before + 1),
      await lacksUpdate(before, before + 2),
      await lacksUpdate(before + 2, before + 3),
      await lacksUpdate(before + 2, before + 1e6),
    ]).toEqual([true, false, true, false]);
  });

  it('never refuses, or does nothing, on the word of a stale cache', async () => {
    const [a, b, ref] = [await context.replica(), await context.replica(), newRef()];
    await a.sessions.execute(ref, create);
    await b.sessions.execute(ref, increment);
    const reset = await a.sessions.execute(ref, (state) =>
      updateSession(state, { metadata: null }),
    );
    expect(reset.appended.map((event) => event.sequence)).toEqual([3]);
  });

  it('keeps an evicted journal until its last user is done, and then reads it from the log', async () => {
    const { sessions } = await context.replica();
    const [kept, evicted] = [newRef(), newRef()];
    const cached = (ref) => {
      const journal = sessions.pin(ref);
      sessions.unpin(journal);
      return journal.sequence;
    };
    for (const ref of [kept, evicted]) await sessions.execute(ref, create);
    const journal = sessions.pin(evicted);
    sessions.evict(journal);
    await sessions.execute(evicted, increment);
    expect(journal.sequence).toBe(2);
    sessions.unpin(journal);
    expect([kept, evicted].map(cached)).toEqual([1, 0]);
    expect((await sessions.read(evicted)).state.record.metadata).toEqual({ count: 1 });
  });

  it('finds out that an append whose answer was lost has been stored', async () => {
    const proxy = await startProxy(context.nats.port);
    const [replica, ref] = [
      await context.replica({ url: proxy.reroute(context.nats.url) }),
      newRef(),
    ];
    await replica.sessions.execute(ref, create);
    let swallowed = 0;
    proxy.down = (bytes) =>
      bytes.includes('"stream":"RUNNEL_LOG"') && ++swallowed ? undefined : bytes;
    const { appended } = await replica.sessions.execute(ref, increment);
    expect([swallowed, appended.length, (await stored(replica, ref)).length]).toEqual([1, 1, 2]);
    proxy.stop();
  });

  it('repairs a gap in the feed at once, and a lost last event after a reconnect', async () => {
    const proxy = await startProxy(context.nats.port);
    const [writer, follower, ref] = [
      await context.replica(),
      await context.replica({ url: proxy.reroute(context.nats.url) }),
      newRef(),
    ];
    const heard = [];
    follower.followers.follow(ref, (event) => heard.push(event.sequence));
    await follower.broker.nats.flush();
    let swallowed = 0;
    proxy.down = (bytes) =>
      bytes.includes('runnel.feed') && /"sequence":[13]\b/.test(bytes) && ++swallowed
        ? undefined
        : bytes;
    await writer.sessions.execute(ref, create);
    await until(() => swallowed === 1);
    await writer.sessions.execute(ref, increment);
    await until(() => heard.length === 2);
    await writer.sessions.execute(ref, increment);
    await until(() => swallowed === 2);
    proxy.cut();
    await until(() => heard.length === 3);
    expect(heard).toEqual([1, 2, 3]);
    proxy.stop();
  });

  it("starts from a projection's events only if they are this log's, and reads the rest from the log", async () => {
    const [writer, ref] = [await context.replica(), newRef()];
    await writer.sessions.execute(ref, create);
    for (let n = 0; n < 600; n++) await writer.sessions.execute(ref, increment);
    const records = (await stored(writer, ref)).slice(0, 20).map((message) => ({
      position: message.seq,
      json: message.string().replace('"default"', '"from-postgres"'),
    }));
    const readWith = async (projected) =>
      (await (await context.replica({ projected: async () => projected })).sessions.read(ref)).state
        .record;

    expect(await readWith(records)).toMatchObject({
      agent_id: 'from-postgres',
      metadata: { count: 600 },
    });
    const foreign = records.map((record) => ({
      ...record,
      json: record.json.replace('"id":"', '"id":"other-'),
    }));
    for (const projected of [foreign, []])
      expect(await readWith(projected)).toMatchObject({
        agent_id: 'default',
        metadata: { count: 600 },
      });
  });

  it.each([
    'Nats-Expected-Last-Msg-Id'.repeat(2),
    'Nats-Expected-Last-Subject-Sequence'.repeat(2),
    'Nats-Expected-Last-Subject-Sequence-Subject'.repeat(2),
    `Nats-Expected-Last-Subject-Sequence${'Nats-Expected-Last-Subject-Sequence-Subject'.repeat(2)}`,
    'Nats-Msg-Id'.repeat(2),
  ])('guards a session whose id is %s', async (id) => {
    const [first, second, ref] = [
      await context.replica(),
      await context.replica(),
      { tenant: 't', id },
    ];
    const make = (state) =>
      state.record ? [] : [...create(state), { type: 'session.paused', data: {} }];
    for (const { sessions } of [first, second]) await sessions.execute(ref, make);
    for (const { sessions } of [first, second]) await sessions.execute(ref, increment);
    expect((await stored(first, ref)).map((message) => message.json().sequence)).toEqual([
      1, 2, 3, 4,
    ]);
  });

  it('never has the server search far for a batch, which would hold every append back', async () => {
    const [writer, ref] = [await context.replica(), newRef()];
    await writer.sessions.execute(ref, create);
    for (let turn = 0; turn < 3; turn++) {
      await Promise.all(
        Array.from({ length: 2500 }, () =>
          writer.broker.js.publish('runnel.log.t.other.x.an.event', ''),
        ),
      );
      await writer.sessions.execute(ref, increment);
    }
    const asked = { postgres: 0, from: [] };
    const { broker, sessions } = await context.replica({
      projected: async () => (asked.postgres++, []),
    });
    const { direct } = broker.manager;
    const getBatch = direct.getBatch.bind(direct);
    direct.getBatch = (stream, request) => (
      asked.from.push(request.seq),
      getBatch(stream, request)
    );

    const { state, position } = await sessions.read(ref);
    expect([state.record.metadata.count, asked.postgres]).toEqual([3, 1]);
    expect(position - Math.min(...asked.from)).toBeLessThanOrEqual(4096);
  });

  it.each([200_000, 262_144, 1_048_576, 5_000_000])(
    'keeps a value of %i bytes whole, in a message of 256 KiB at most',
    async (size) => {
      const [writer, reader, ref] = [
        await context.replica(),
        await context.replica({ cacheBytes: 1000 }),
        newRef(),
      ];
      const metadata = { text: 'x'.repeat(size) };
      await writer.sessions.execute(ref, (state) =>
        createSession(state, { metadata, tags: ['inline'] }),
      );
      const [message] = await stored(writer, ref);
      expect(message.data.length).toBeLessThanOrEqual(262_144);
      expect([message.json().data.tags, 'refs' in message.json()]).toEqual([
        ['inline'],
        size > 200_000,
      ]);
      expect((await reader.sessions.read(ref)).state.record.metadata.text === metadata.text).toBe(
        true,
      );
    },
  );

  it('refuses to fold an event from a later release', async () => {
    const [replica, ref] = [await context.replica(), newRef()];
    await replica.broker.js.publish(
      `runnel.log.t.session.${ref.id}.session.created`,
      JSON.stringify({ type: 'session.created', sequence: 1, version: 99, data: {} }),
    );
    await expect(replica.sessions.read(ref)).rejects.toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('upgrade Runnel'),
    });
  });
});
