import { afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { DurablePump } from '@runnel/event-log';
import { SILENT, useEventLog } from '../support/event-log';
import { until } from '../support/until';

const BACKLOG = 6000;
const context = useEventLog();
let broker;
let pump;
let durables = 0;

/** Every sixth message is for the handler. */
const publish = (at) =>
  broker.js.publish(`runnel.log.t.session.s.${at % 6 ? 'other' : 'wanted'}.one`, String(at));

/** Starts at the log's beginning, and gives the sizes of the pulls as they are made. */
async function start(handle, maxInFlight = 10_000) {
  const durable = `durable${++durables}`;
  const pulls = [];
  broker.nats.subscribe(`$JS.API.CONSUMER.MSG.NEXT.RUNNEL_LOG.${durable}`, {
    callback: (_, message) => pulls.push(message.json().batch),
  });
  const subjects = ['runnel.log.*.session.*.wanted.one', 'runnel.log.*.session.*.wanted.two'];
  pump = new DurablePump(
    broker,
    { durable, subjects },
    { leaseMs: 60_000, maxInFlight },
    handle,
    SILENT,
  );
  await pump.start();
  const isDone = async () => {
    const { num_pending, num_ack_pending } = await broker.manager.consumers.info(
      'RUNNEL_LOG',
      durable,
    );
    return num_pending + num_ack_pending === 0;
  };
  return { pulls, done: () => until(isDone, 'the end of the backlog') };
}

beforeAll(async () => {
  ({ broker } = await context.replica());
  for (let from = 0; from < BACKLOG; from += 500)
    await Promise.all(Array.from({ length: 500 }, (_, at) => publish(from + at + 1)));
});
afterEach(() => pump.stop());

describe('a durable consumer with a backlog', () => {
  it('gets each message once, in large pulls, and asks for little again afterwards', async () => {
    const seen = [];
    const { pulls, done } = await start(async ({ position }) => {
      seen.push(position);
      return 'done';
    });
    await done();
    expect(seen).toEqual(Array.from({ length: BACKLOG / 6 }, (_, at) => 6 * (at + 1)));
    expect(pulls.length).toBeLessThan(BACKLOG / 64);
    expect(Math.max(...pulls)).toBeLessThanOrEqual(128);

    await until(async () => {
      for (let sent = 0; sent < 8; sent++) await publish(1);
      return pulls.at(-1) <= 16;
    }, 'a small pull');
  });

  it('lets no new work pass what waits, until that is little', async () => {
    const hadRoom = [];
    const { done } = await start(async () => {
      hadRoom.push(pump.hasRoomFor(0));
      return 'done';
    });
    await done();
    expect(hadRoom.slice(0, 800)).not.toContain(true);
    expect(hadRoom.slice(-30)).not.toContain(false);
  });

  it('asks for little while reads of the log wait', async () => {
    const held = Promise.withResolvers();
    const reads = Array.from({ length: 5 }, () => broker.gates.batch(() => held.promise));
    const { pulls, done } = await start(async () => 'done');
    await done().finally(held.resolve);
    await Promise.allSettled(reads);
    expect(Math.max(...pulls)).toBe(16);
  });

  it('leaves to other replicas what it has no room for', async () => {
    const held = Promise.withResolvers();
    let begun = 0;
    const { pulls, done } = await start(() => {
      begun += 1;
      return held.promise;
    }, 10);
    await until(() => begun === 10);
    await broker.nats.flush();
    const whileFull = { begun, largestPull: Math.max(...pulls) };
    held.resolve('done');
    await done();
    expect(whileFull).toEqual({ begun: 10, largestPull: 16 });
  });
});
