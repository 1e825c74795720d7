import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS } from './contenders';
import { cpuMs, idle, median, pssMb, quantile, repeat } from './measure';

export const SHORT = { tokens: 20 };
const PACED = { tokens: 250, gapMs: 20 };
const STREAMS = 200;

export const MEASURES = {
  firstTokenMs: { title: 'Request to first token, median', unit: 'ms', target: 1.5 },
  cpuPerTokenUs: { title: 'CPU per token', unit: 'µs', target: 0.5 },
  latenessMs: { title: 'Lateness of the finish, p99', unit: 'ms', target: 0.15 },
  memoryMb: { title: 'Memory (PSS)', unit: 'MB', target: 1.25 },
  turnsPerSecond: { title: 'Turns a second', unit: '', target: 1, isMoreBetter: true },
};

const WORKLOADS = [
  // The tokens are spaced, or the first would arrive with the last.
  async ({ turn }) => ({
    firstTokenMs: median(
      (await repeat(200, 1, () => turn({ tokens: 3, gapMs: 3 }))).map(({ firstMs }) => firstMs),
    ),
  }),

  async ({ turn, pids }) => {
    const before = cpuMs(pids);
    const idealMs = (PACED.tokens - 1) * PACED.gapMs;
    const [turns, memoryMb] = await Promise.all([
      repeat(STREAMS, STREAMS, () => turn(PACED)),
      sleep(idealMs * 0.8).then(() => pssMb(pids)),
    ]);
    await idle(pids);
    return {
      cpuPerTokenUs: ((cpuMs(pids) - before) * 1000) / (STREAMS * PACED.tokens),
      latenessMs: quantile(
        turns.map(({ totalMs }) => totalMs - idealMs),
        0.99,
      ),
      memoryMb,
    };
  },

  async ({ turn }) => {
    const startedAt = performance.now();
    const { length } = await repeat(1000, 32, () => turn(SHORT));
    return { turnsPerSecond: (length * 1000) / (performance.now() - startedAt) };
  },
];

export async function warmUp({ turn }) {
  await repeat(1000, 32, () => turn(SHORT));
  await repeat(50, 50, () => turn({ tokens: 100, gapMs: 10 }));
}

/** By contender, then by measure, the median of the rounds. */
export async function race(providerUrl, names, rounds) {
  const results = {};
  for (const name of names) {
    const contender = await CONTENDERS[name](providerUrl);
    const figures = [];
    try {
      await warmUp(contender);
      for (let round = 0; round < rounds; round++) {
        figures[round] = {};
        for (const workload of WORKLOADS)
          await idle(contender.pids).then(async () =>
            Object.assign(figures[round], await workload(contender)),
          );
        console.error(
          name,
          JSON.stringify(figures[round], (_key, value) =>
            typeof value === 'number' ? Number(value.toPrecision(3)) : value,
          ),
        );
      }
    } finally {
      await contender.stop();
    }
    results[name] = Object.fromEntries(
      Object.keys(MEASURES).map((key) => [key, median(figures.map((one) => one[key]))]),
    );
  }
  return results;
}
