import { beforeAll, describe, expect, it } from '@jest/globals';
import { SharedReplay } from '@runnel/event-log';
import { useEventLog } from '../support/event-log';
import { until } from '../support/until';

const LAST = 9000;
const context = useEventLog();
let broker;
/** Every seventh message is purged, so positions have holes. */
const stored = (after) =>
  Array.from({ length: LAST - after }, (_, at) => after + at + 1).filter((at) => at % 7 !== 0);
const consumers = () => Array.fromAsync(broker.manager.consumers.list('RUNNEL_LOG'));

function join(sharedReplay, after, onBatch = () => true) {
  const seen = [];
  const done = sharedReplay.join({ after, through: LAST }, async (batch) => {
    for (const { position, subject, json } of batch)
      seen.push(subject.endsWith('.kept.one') && JSON.parse(json) === position && position);
    return onBatch(batch);
  });
  return { seen, done };
}

beforeAll(async () => {
  ({ broker } = await context.replica());
  for (let from = 0; from < LAST; from += 500) {
    const positions = Array.from({ length: 500 }, (_, at) => from + at + 1);
    await Promise.all(
      positions.map((at) =>
        broker.js.publish(`runnel.log.t.session.s.${at % 7 ? 'kept' : 'gone'}.one`, String(at)),
      ),
    );
  }
  await broker.manager.streams.purge('RUNNEL_LOG', { filter: 'runnel.log.t.session.s.gone.one' });
});

describe('projections that are far behind', () => {
  it('each get the rest of the log once and in order, from one read of it', async () => {
    const [sharedReplay, starts, before] = [
      new SharedReplay(broker, 60_000),
      [0, 0, 1, 2500],
      broker.nats.stats().inMsgs,
    ];
    const readers = starts.map((after) => join(sharedReplay, after));
    await Promise.all(readers.map(({ done }) => done));
    expect(readers.map(({ seen }) => seen)).toEqual(starts.map(stored));
    expect(broker.nats.stats().inMsgs - before).toBeLessThan(LAST);
    await until(async () => (await consumers()).length === 0);
  });

  it('turn back for one that joins behind them', async () => {
    const sharedReplay = new SharedReplay(broker, 60_000);
    let late;
    const early = join(sharedReplay, 100, () => Boolean((late ??= join(sharedReplay, 0))));
    await early.done;
    await late.done;
    expect(late.seen).toEqual(stored(0));
    expect(early.seen.length).toBeGreaterThan(2048);
    expect(early.seen).toEqual(stored(100).slice(0, early.seen.length));
  });

  it('let off one that is nearly there, and do not keep it waiting', async () => {
    const sharedReplay = new SharedReplay(broker, 60_000);
    const [far, near] = [join(sharedReplay, 0), join(sharedReplay, 8000)];
    await Promise.all([far.done, near.done]);
    expect([far.seen, near.seen]).toEqual([stored(0), []]);
  });

  it('go on past one that fails, one that stops and one that hangs', async () => {
    const sharedReplay = new SharedReplay(broker, 500);
    const hanging = Promise.withResolvers();
    const [fails, stops, hangs, sound] = [
      join(sharedReplay, 0, () => Promise.reject(new Error('no database'))),
      join(sharedReplay, 0, () => false),
      join(sharedReplay, 0, () => hanging.promise),
      join(sharedReplay, 0),
    ];
    await expect(fails.done).rejects.toThrow('no database');
    await Promise.all([stops.done, sound.done]);
    expect(sound.seen).toEqual(stored(0));
    expect([fails.seen, stops.seen]).toEqual(Array(2).fill(stored(0).slice(0, 2048)));
    hanging.resolve(true);
    await hangs.done;
    expect(hangs.seen).toEqual(stored(0).slice(0, 4096));
  });

  it('end without a hole when deliveries go astray', async () => {
    await until(async () => (await consumers()).length === 0);
    const { publish } = broker.nats;
    let pulls = 0;
    // Five messages go to nobody, as they would while the connection is down.
    const astray = broker.nats.subscribe('astray', { callback: () => undefined });
    broker.nats.publish = function (subject, ...rest) {
      if (subject.includes('MSG.NEXT') && ++pulls === 2)
        publish.call(this, subject, '{"batch":5}', { reply: 'astray' });
      publish.call(this, subject, ...rest);
    };
    const reader = join(new SharedReplay(broker, 60_000), 0);
    await reader.done.finally(() => delete broker.nats.publish);
    expect(astray.getReceived()).toBeGreaterThan(0);
    expect(reader.seen).toEqual(stored(0).slice(0, reader.seen.length));
    expect(reader.seen.length).toBeLessThan(stored(0).length);
  });

  it('end at once on a server that allows no more consumers', async () => {
    await until(async () => (await consumers()).length === 0);
    const { manager } = broker;
    await manager.consumers.add('RUNNEL_LOG', { durable_name: 'only', ack_policy: 'explicit' });
    await manager.streams.update('RUNNEL_LOG', { max_consumers: 1 });
    const reader = join(new SharedReplay(broker), 0);
    await reader.done;
    expect(reader.seen).toEqual([]);
  });
});
