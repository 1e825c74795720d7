import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { logSubject } from '@runnel/contracts';
import {
  Aggregates,
  Artifacts,
  dumpStreams,
  EventLog,
  lastMessage,
  purgeBefore,
  readAll,
  readPage,
  SharedReplay,
} from '@runnel/event-log';
import fc from 'fast-check';
import { useEventLog } from '../support/event-log';
import { readStream } from '../support/nats';

const NOTES = {
  name: 'note',
  initial: () => [],
  apply: (state, { type, data }) =>
    type === 'note.erased' ? state.splice(0) : state.push(data.text),
  startsOver: ['note.erased'],
};
const [kept, erased, unlinked] = ['kept', 'erased', 'unlinked'].map((id) => ({ tenant: 't', id }));
const subjectOf = (ref) => logSubject('note', ref, '>');

describe('a log with more subjects and bytes than NATS can search in a moment', () => {
  const log = useEventLog();
  let broker, writer;

  /** A cold replica, and the requests that it makes of NATS. */
  async function watched() {
    const { broker: own } = await log.replica();
    const asked = [];
    const publish = own.nats.protocol.publish.bind(own.nats.protocol);
    own.nats.protocol.publish = (subject, body, options) => {
      asked.push(`${subject} ${Buffer.from(body ?? '')}`);
      publish(subject, body, options);
    };
    const notes = new Aggregates(NOTES, new EventLog(own, new Artifacts()), { cacheBytes: 1e8 });
    return {
      broker: own,
      notes,
      asked,
      searches: () => asked.filter((text) => /next_by_subj":"runnel|STREAM\.PURGE/.test(text)),
    };
  }
  const add = (ref, ...texts) =>
    writer.execute(ref, () => texts.map((text) => ({ type: 'note.added', data: { text } })));

  beforeAll(async () => {
    ({ broker, notes: writer } = await watched());
    const filler = Buffer.alloc(1200);
    for (let round = 0; round < 3; round++) {
      // The second of each pair is guarded by the id of the first.
      for (const ref of [kept, erased]) await add(ref, `${round}a`, `${round}b`);
      const event = {
        id: randomUUID(),
        type: 'note.added',
        version: 1,
        sequence: round + 1,
        data: { text: round },
      };
      await broker.js.publish(logSubject('note', unlinked, event.type), JSON.stringify(event));
      for (let at = 1; at <= 21_000; at++) {
        const subject = `runnel.log.t.other.${round}-${at}.an.event`;
        if (at % 1000 === 0) await broker.js.publish(subject, filler, { timeout: 30_000 });
        else broker.nats.publish(subject, filler);
      }
    }
  });

  it('gives a cold replica scattered events without a search, and by one where they have no guards', async () => {
    const { notes, searches, broker: own } = await watched();
    expect((await notes.read(kept)).state).toEqual(['0a', '0b', '1a', '1b', '2a', '2b']);
    const last = await lastMessage(own, subjectOf(kept));
    expect(
      await Array.fromAsync(readAll(own, subjectOf(kept), last, last.position - 1)),
    ).toHaveLength(5);
    expect(searches()).toEqual([]);
    expect((await notes.read(unlinked)).state).toEqual([0, 1, 2]);
  });

  it('erases an old resource without a purge, which would read every block since', async () => {
    const { journal } = await writer.execute(erased, () => [{ type: 'note.erased', data: {} }]);
    await add(erased, 'anew');
    const { broker: own, searches, notes } = await watched();
    for (let repeat = 0; repeat < 2; repeat++)
      await purgeBefore(own, 'note', erased, journal.positionOf(7));
    expect(searches()).toEqual([]);
    expect(
      (await readStream(broker.manager, 'RUNNEL_LOG', subjectOf(erased))).map(
        (message) => message.json().sequence,
      ),
    ).toEqual([7, 8]);
    expect((await notes.read(erased)).state).toEqual(['anew']);
  });

  it('gives a page in small reads, between which appends go on', async () => {
    const { broker: own, asked } = await watched();
    const { last_seq } = (await broker.manager.streams.info('RUNNEL_LOG')).state;
    const seq = last_seq - 1000;
    const { messages, remaining } = await readPage(own, 'RUNNEL_LOG', undefined, { seq });
    expect(messages.map(({ position }) => position)).toEqual(
      Array.from({ length: 512 }, (_, at) => seq + at),
    );
    expect(remaining).toBe(1001 - 512);
    expect(asked.flatMap((text) => /"batch":(\d+)/.exec(text)?.[1] ?? [])).toEqual(
      Array(4).fill('128'),
    );
  });

  it('is read across its holes without being counted, by a page, a replay and a backup', async () => {
    // A hole that is wider than what is asked for at once.
    for (let seq = 100; seq < 200; seq++)
      await broker.manager.streams.deleteMessage('RUNNEL_LOG', seq, false);
    const { broker: own, asked } = await watched();
    const expected = Array.from({ length: 600 }, (_, at) => at + 1).filter(
      (seq) => seq !== 3 && seq !== 4 && (seq < 100 || seq >= 200),
    );
    const positions = (messages) =>
      messages.map(({ position }) => position).filter((position) => position <= 600);

    const page = await readPage(own, 'RUNNEL_LOG', undefined, { seq: 1 });
    const replayed = [];
    await new SharedReplay(own).join(
      { after: 0, through: 600 },
      async (batch) => replayed.push(...batch) < 600,
    );
    const dump = dumpStreams(own);
    const [, { value: lines }] = [await dump.next(), await dump.next()];
    expect([page.messages, replayed, lines].map(positions)).toEqual([expected, expected, expected]);
    expect([
      page.remaining > 60_000,
      lines.slice(0, 2).map(({ headers }) => headers['Runnel-Previous']),
    ]).toEqual([true, ['0', '1']]);
    expect(asked.filter((text) => /DIRECT\.GET|CONSUMER\.CREATE/.test(text))).toEqual([]);
  });

  describe('and a resource of many events', () => {
    const texts = (count, name = '') => Array.from({ length: count }, (_, at) => `${name}${at}`);

    /** What is near the log's end is read in batches. */
    async function bury() {
      for (let at = 0; at < 4100; at++) broker.nats.publish('runnel.log.t.other.on.an.event');
      await broker.js.publish('runnel.log.t.other.on.an.event', '', { timeout: 30_000 });
    }

    /** Holds reads by position back until the reader can ask for no more, and counts how often that was. */
    function inRounds({ requests }, isRefused = () => false) {
      const send = requests.send.bind(requests);
      const seen = { rounds: 0, widest: 0, positions: [] };
      let round;
      requests.send = (subject, body) => {
        if (!/^\{"seq":\d+\}$/.test(body)) return send(subject, body);
        if (isRefused(seen.positions.push(body))) return Promise.reject(new Error('no answer'));
        if (!round) {
          seen.rounds += 1;
          const answers = [];
          const done = nextTurn().then(() => ((round = undefined), Promise.all(answers)));
          round = { answers, done };
        }
        const answer = send(subject, body);
        seen.widest = Math.max(seen.widest, round.answers.push(answer));
        return round.done.then(() => answer);
      };
      return seen;
    }

    const long = { tenant: 't', id: 'long' };
    beforeAll(async () => {
      await add(long, ...texts(2000));
      await bury();
    });

    it('gives a cold replica each event once, and does not wait for them one by one', async () => {
      const { notes, broker: own, searches } = await watched();
      const seen = inRounds(own);
      expect((await notes.read(long)).state).toEqual(texts(2000));
      expect([searches(), seen.positions.length, seen.widest]).toEqual([[], 2000, 16]);
      expect(seen.rounds).toBeLessThan(2000 / 16 + 32);
    });

    it('gives up the whole read when a part fails, and gives all at the next', async () => {
      const { notes, broker: own } = await watched();
      const seen = inRounds(own, (count) => count === 500);
      await expect(notes.read(long)).rejects.toMatchObject({ code: 'unavailable' });
      expect((await notes.read(long)).state).toEqual(texts(2000));
      expect(seen.positions.length).toBeLessThan(500 + 32 + 2000);
    });

    it('leaves room for other reads while many such resources are read', async () => {
      const refs = texts(30, 'many').map((id) => ({ tenant: 't', id }));
      for (const ref of refs) await add(ref, ...texts(160));
      await bury();
      const { notes, broker: own } = await watched();
      await own.watch.ask();
      const gate = own.gates.message;
      let [open, most] = [0, 0];
      const counted = (read) => {
        most = Math.max(most, ++open);
        return gate(read).finally(() => open--);
      };
      own.gates.message = Object.assign(counted, gate);
      for (const { state } of await Promise.all(refs.map((ref) => notes.read(ref))))
        expect(state).toEqual(texts(160));
      expect(most).toBeLessThanOrEqual(48 + 2 * refs.length);
    });

    it('keeps its shortcuts in a backup', async () => {
      const { positions } = await writer.read(long);
      const shortcuts = [];
      for await (const lines of dumpStreams(broker))
        for (const { subject, headers } of lines)
          if (subject?.includes('.note.long.') && headers['Runnel-Earlier'])
            shortcuts.push(Number(headers['Runnel-Earlier']));
      expect(shortcuts).toEqual(positions.filter((_, at) => at % 16 === 15).slice(0, -1));
    });

    it('gives the same to a replica that has any part of it, wherever it starts over', async () => {
      const decision = fc.record({
        count: fc.integer({ min: 1, max: 50 }),
        erasesAt: fc.nat(120),
        isSeen: fc.boolean(),
      });
      const plans = fc.sample(fc.array(decision, { minLength: 1, maxLength: 5 }), {
        numRuns: 40,
        seed: 3,
      });
      // The 32nd event is sent together with a tombstone, so its shortcut passes that.
      plans.push([{ count: 40, erasesAt: 29 }]);
      const { notes, searches, broker: own } = await watched();
      const refs = plans.map((_, at) => ({ tenant: 't', id: `random${at}` }));
      for (const [at, plan] of plans.entries())
        for (const [step, { count, erasesAt, isSeen }] of plan.entries()) {
          await writer.execute(refs[at], () =>
            texts(count, `${step}-`).map((text, index) => ({
              type: index === erasesAt ? 'note.erased' : 'note.added',
              data: { text },
            })),
          );
          if (isSeen) await notes.read(refs[at]);
        }
      // Its purge has been cut off after the first event.
      const position = (await writer.read(refs.at(-1))).position - 39;
      await broker.manager.streams.deleteMessage('RUNNEL_LOG', position, false);
      await bury();
      await own.watch.ask();
      const before = searches().length;
      for (const ref of refs)
        expect((await notes.read(ref)).state).toEqual((await writer.read(ref)).state);
      expect(searches()).toHaveLength(before);
    });
  });
});
