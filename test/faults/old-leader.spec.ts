import { afterAll, beforeAll, expect, it, jest } from '@jest/globals';
import { Objm } from '@nats-io/obj';
import { LOG_STREAM, logSubject } from '@runnel/contracts';
import {
  Aggregates,
  Broker,
  EventLog,
  holdsNone,
  JetStreamStore,
  lastMessage,
  messageAt,
  nextMessage,
  purgeBefore,
  readPage,
} from '@runnel/event-log';
import { Cluster } from '../support/cluster';
import { SILENT } from '../support/event-log';
import { until } from '../support/until';

const STORE_STREAM = 'KV_runnel-scratch';
const OLD = 'n0';
const READS = 40;
const KIND = {
  name: 'note',
  initial: () => ({}),
  apply: (state, { type }) => (state.last = type),
  startsOver: ['note.erased'],
};

const cluster = new Cluster();
/** One process's view for each server. */
const views = [];
let writer;

beforeAll(async () => {
  await cluster.start({}, () => 0);
  for (const { url } of cluster.brokers) {
    const broker = await Broker.connect(url, 'test', SILENT);
    const store = await JetStreamStore.open(broker, 'scratch', { storage: 'file', replicas: 3 });
    views.push({ broker, store, log: new EventLog(broker) });
  }
  writer = views[1];
}, 120_000);
afterAll(async () => {
  await Promise.all(views.map(({ broker }) => broker.close()));
  await cluster.remove();
});

/** It starts empty, since one true answer would hide the old ones after it. */
const notesOf = ({ log }) => new Aggregates(KIND, log, { cacheBytes: 1e6 });
const leaderOf = async (stream, { broker } = writer) =>
  (await broker.manager.streams.info(stream)).cluster.leader;

async function write(ref, type) {
  const decide = ({ last }) => (last === type ? [] : [{ type, data: {} }]);
  return (await until(() => notesOf(writer).execute(ref, decide))).journal.position;
}

/** Gives ways to ask whether what was written past the old leader is there. */
async function writePastOldLeader(round, depose) {
  const [grown, erased, fresh] = ['grown', 'erased', 'fresh'].map((name) => ({
    tenant: 't',
    id: `${name}-${round}`,
  }));
  for (const ref of [grown, erased])
    for (const type of ['note.begun', 'note.changed', 'note.begun']) await write(ref, type);
  await cluster.isWhole();
  await depose();
  await write(grown, 'note.changed');
  const tombstone = await write(erased, 'note.erased');
  await until(() => purgeBefore(writer.broker, KIND.name, erased, tombstone).then(() => true));
  const seq = await write(fresh, 'note.begun');
  await until(() => writer.store.update(fresh.id, () => Buffer.from('a')));
  const doomed = Array.from({ length: 30 }, (_, at) => `${erased.id}-${at}`);
  for (const key of doomed) await until(() => writer.store.update(key, () => Buffer.from('a')));
  const subject = logSubject(KIND.name, fresh, '>');
  const lastOf = async (view, ref) => (await notesOf(view).read(ref)).state.last;
  return {
    'NATS itself': ({ broker }) => broker.manager.streams.getMessage(LOG_STREAM, { seq }),
    'a later event': async (view) => (await lastOf(view, grown)) === 'note.changed',
    'a tombstone': async (view) => (await lastOf(view, erased)) === 'note.erased',
    'a first event': ({ broker }) => lastMessage(broker, subject),
    'a position': ({ broker }) => messageAt(broker, seq),
    'the next message': ({ broker }) => nextMessage(broker, '>', seq),
    'the next of a subject': ({ broker }) => nextMessage(broker, subject, seq),
    'a span': async ({ broker }) =>
      !(await holdsNone(broker, [subject], { after: seq - 1, through: seq })),
    'a value': ({ store }) => store.get(fresh.id),
    'a deletion': async ({ store }) => {
      const key = doomed.pop() ?? 'none';
      await store.delete(key);
      return !(await until(() => writer.store.get(key).then((value) => [value])))[0];
    },
    'a listing': async ({ store }) => (await store.scan(fresh.id)).length > 0,
  };
}

/** The ways of asking that missed a write, and those that found it. */
async function readBesideOldLeader(round) {
  const streams = [LOG_STREAM, STORE_STREAM];
  await cluster.isWhole();
  for (const stream of streams)
    await until(async () => {
      if ((await leaderOf(stream)) === OLD) return true;
      const request = JSON.stringify({ placement: { preferred: OLD } });
      await writer.broker.nats.request(`$JS.API.STREAM.LEADER.STEPDOWN.${stream}`, request);
    });
  let heal;
  try {
    const ways = await writePastOldLeader(round, async () => {
      heal = cluster.depose(0);
      for (const stream of streams)
        await until(async () => ![OLD, undefined].includes(await leaderOf(stream)));
    });
    const [missed, found] = [new Set(), new Set()];
    const ask = (view, name) =>
      ways[name](view).then(
        (answer) => (answer ? found : missed).add(name),
        (error) => {
          if (name !== 'NATS itself') expect(error.code).toBe('unavailable');
        },
      );
    for (let count = 0; count < READS; count++)
      await Promise.all(views.flatMap((view) => Object.keys(ways).map((name) => ask(view, name))));
    return { missed: [...missed], unanswered: Object.keys(ways).filter((way) => !found.has(way)) };
  } finally {
    heal?.();
  }
}

it('what is not there is told apart from an old answer while a server is down', async () => {
  await cluster.isWhole();
  const { broker, store } = writer;
  const ref = { tenant: 't', id: 'gone' };
  const purged = await write(ref, 'note.begun');
  const end = await write(ref, 'note.erased');
  await purgeBefore(broker, KIND.name, ref, end);
  for (const key of ['f/kept', 'f/deleted']) await store.update(key, () => Buffer.from('a'));
  await store.delete('f/deleted');
  await store.update('lost', () => Buffer.alloc(300_000));
  const objects = await new Objm(broker.js).open('runnel-scratch');
  for (const { name } of await objects.list()) await objects.delete(name);
  await cluster.brokers[2].process.stop();
  // A page then comes from the leader, as it does when a replica is frozen.
  const direct = jest
    .spyOn(broker.manager.direct, 'getBatch')
    .mockRejectedValue(new Error('frozen'));
  await until(async () => (await broker.watch.ask()) && broker.mayHaveOldLeader);
  const absent = { tenant: 't', id: 'absent' };
  const readAll = () =>
    Promise.all([
      notesOf(writer)
        .read(ref)
        .then(({ state }) => state.last),
      notesOf(writer)
        .read(absent)
        .then(({ sequence }) => sequence),
      messageAt(broker, purged),
      nextMessage(broker, '>', end + 1),
      store.get('absent'),
      store.get('lost'),
      store.scan('absent/'),
      store.scan('f/'),
      readPage(broker, LOG_STREAM, logSubject(KIND.name, ref, '>'), { seq: 1 }).then(
        ({ messages }) => messages.map(({ position }) => position),
      ),
    ]);
  const none = undefined;
  expect(await until(readAll, 'the elections', 90_000)).toEqual([
    'note.erased',
    0,
    none,
    none,
    none,
    none,
    [],
    ['f/kept'],
    [end],
  ]);
  direct.mockRestore();
  await cluster.brokers[2].process.start();
}, 240_000);

it('no read misses a write while an old leader answers beside its successor', async () => {
  let outcome;
  // The old leader gives up by itself after 10 to 20 s, which may be before the reads.
  for (let round = 0; round < 6 && !outcome?.missed.length; round++)
    outcome = await readBesideOldLeader(round);
  expect(outcome).toEqual({ missed: ['NATS itself'], unanswered: [] });
}, 300_000);
