import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { Aggregates, EventLog, JetStreamStore } from '@runnel/event-log';
import { useEventLog } from '../support/event-log';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

const FLUSH_MS = 10;
/** So many flushes take longer than a request's time-out. */
const WRITES = 300;
const NAMES = Array.from({ length: WRITES }, (_, n) => `n${n}`);
const KIND = { name: 'note', initial: () => ({}), apply() {}, startsOver: [] };

const context = useEventLog();
let proxy, broker, flushing, writes;

/** NATS answers none of the messages that it has taken up until it has flushed each, so the proxy holds them for as long. */
beforeEach(async () => {
  proxy = await startProxy(new URL(context.nats.url).port);
  const queue = [];
  let rest = Buffer.alloc(0);
  writes = 0;
  proxy.up = (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    for (let end; (end = rest.indexOf('\r\n')) >= 0;) {
      const [verb, subject, ...more] = rest.subarray(0, end).toString().split(' ');
      const size = end + 2 + (verb.endsWith('PUB') ? Number(more.at(-1)) + 2 : 0);
      if (size > rest.length) break;
      const frame = rest.subarray(0, size);
      rest = rest.subarray(size);
      if (verb === 'HPUB' && /^(runnel\.log|\$KV)\./.test(subject)) {
        writes += 1;
        queue.push(frame);
      } else proxy.sendUp(frame);
    }
  };
  const flush = (taken) => {
    if (taken.length > 0) proxy.sendUp(Buffer.concat(taken));
    const next = queue.splice(0);
    flushing = setTimeout(flush, next.length * FLUSH_MS, next);
  };
  flush([]);
  ({ broker } = await context.replica({ url: proxy.reroute(context.nats.url) }));
});
afterEach(async () => {
  jest.restoreAllMocks();
  clearTimeout(flushing);
  await broker.close();
  proxy.stop();
});

it('stores a burst of decisions, and sends no event twice', async () => {
  const notes = new Aggregates(KIND, new EventLog(broker), { cacheBytes: 1e6 });
  const write = (id) =>
    notes.execute({ tenant: 't', id }, () => Array(3).fill({ type: 'note.made', data: {} }));
  const outcomes = await Promise.all(NAMES.slice(0, WRITES / 3).map(write));
  expect(new Set(outcomes.map(({ appended }) => appended.length))).toEqual(new Set([3]));
  expect(writes).toBe(WRITES);
});

it('stores nothing of a decision whose turn has not come in ten seconds', async () => {
  const notes = new Aggregates(KIND, new EventLog(broker), { cacheBytes: 1e6 });
  const refs = NAMES.map((id) => ({ tenant: 'late', id }));
  const decide = () => Array(3).fill({ type: 'note.made', data: {} });
  const outcomes = Promise.allSettled(refs.map((ref) => notes.execute(ref, decide)));
  await until(() => writes > 0);
  const now = performance.now.bind(performance);
  jest.spyOn(performance, 'now').mockImplementation(() => now() + 10_001);
  const codes = (await outcomes).map(({ reason }) => reason?.code);
  expect(new Set(codes)).toEqual(new Set([undefined, 'unavailable']));
  const stored = await Promise.all(refs.map(async (ref) => (await notes.read(ref)).sequence));
  expect(stored).toEqual(codes.map((code) => (code ? 0 : 3)));
});

it('stores a burst of values, and deletes them', async () => {
  const store = await JetStreamStore.open(broker, 'scratch', { storage: 'file', replicas: 1 });
  await Promise.all(NAMES.map((name) => store.update(name, () => Buffer.from(name))));
  expect(await store.scan('')).toEqual(NAMES.toSorted());
  await Promise.all(NAMES.map((name) => store.delete(name)));
  expect([await store.scan(''), writes]).toEqual([[], 2 * WRITES]);
});
