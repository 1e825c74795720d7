import { randomUUID } from 'node:crypto';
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
    const notes = new Aggregates(NOTES, new EventLog(own, new Artifacts()), { cacheBytes: 1e6 });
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
});
