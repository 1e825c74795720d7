import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { withNats } from '../../support/nats';
import { quantile } from '../measure';
import { figure } from '../report';

export const PROBE = 'runnel.log.probe.access.probe.access.refused';
const CONTROL = 'BENCH_CONTROL';
const SLOW_MS = 100;

async function appendMs(js, subject) {
  const event = {
    id: randomUUID(),
    type: 'access.refused',
    version: 1,
    time: new Date().toISOString(),
    tenant: 'probe',
    sequence: 1,
    data: {},
  };
  const startedAt = performance.now();
  await js.publish(subject, JSON.stringify(event), { timeout: 60_000 });
  return performance.now() - startedAt;
}

/** Each pair is the time of an append to the log, and of one made at the same moment to a stream without consumers. */
async function pairsDuring(url, work) {
  const pairs = [];
  await withNats(url, (log) =>
    withNats(url, async (control) => {
      await control.streams.add({ name: CONTROL });
      let isOver = false;
      const working = work().finally(() => (isOver = true));
      while (!isOver) {
        pairs.push(
          await Promise.all([
            appendMs(log.jetstream(), PROBE),
            appendMs(control.jetstream(), CONTROL),
          ]),
        );
        await sleep(10);
      }
      await working;
      await control.streams.delete(CONTROL);
    }),
  );
  return pairs;
}

/** Appends an event every 10 ms while `work` goes on. A wait that the control shares is the disk's or the CPU's, and no consumer's. */
export async function appendsDuring(runnel, work) {
  const pairs = await pairsDuring(runnel.info.nats_url, work);
  const times = pairs.map(([ms]) => ms);
  const slow = pairs.filter(([ms]) => ms > SLOW_MS).sort(([a], [b]) => b - a);
  const beyondControl = pairs.map(([ms, controlMs]) => ms - controlMs);
  const listed = slow
    .slice(0, 10)
    .map(([ms, controlMs]) => `${figure(ms)} ms beside ${figure(controlMs)}`);
  return [
    `the slowest of ${times.length} appends takes ${figure(quantile(times, 1))} ms`,
    `p99 is ${figure(quantile(times, 0.99))} ms`,
    `none outlasts the control's by more than ${figure(quantile(beyondControl, 1))} ms`,
    `${slow.length} are over ${SLOW_MS} ms${slow.length > 0 ? ` (${listed.join(', ')})` : ''}`,
  ].join(', ');
}
