import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { Aggregates, EventLog, JetStreamStore } from '@runnel/event-log';
import { useEventLog } from '../support/event-log';
import { startProxy } from '../support/tcp-proxy';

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
  clearTimeout(flushing);
  await broker.close();
  proxy.stop();
});

it('stores a burst of events, and sends none twice', async () => {
  const notes = new Aggregates(KIND, new EventLog(broker), { cacheBytes: 1e6 });
  const write = (id) => notes.execute({ tenant: 't', id }, () => [{ type: 'note.made', data: {} }]);
  const outcomes = await Promise.all(NAMES.map(write));
  expect(outcomes.map(({ appended }) => appended.length)).toEqual(NAMES.map(() => 1));
  expect(writes).toBe(WRITES);
});

it('stores a burst of values', async () => {
  const store = await JetStreamStore.open(broker, 'scratch', { storage: 'file', replicas: 1 });
  await Promise.all(NAMES.map((name) => store.update(name, () => Buffer.from(name))));
  expect(await store.scan('')).toEqual(NAMES.toSorted());
  expect(writes).toBe(WRITES);
});
