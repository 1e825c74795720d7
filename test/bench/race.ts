import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS } from './contenders';
import { cpuMs, flushMs, idle, median, pssByProgram, quantile, repeat } from './measure';

export const SHORT = { tokens: 20 };
const PACED = { tokens: 250, gapMs: 20 };
const STREAMS = 200;

const SPACED = { tokens: 3, gapMs: 3 };

export const MEASURES = {
  firstTokenMs: { title: 'Request to first token, median', unit: 'ms' },
  turnsPerSecond: { title: 'Turns a second', unit: '', isMoreBetter: true },
  lateFirstTokenMs: { title: 'Twentieth turn: first token', unit: 'ms' },
  lateTurnsPerSecond: { title: 'Twentieth turn: turns a second', unit: '', isMoreBetter: true },
  cpuPerTokenUs: { title: 'CPU per token', unit: 'µs' },
  latenessMs: { title: 'Lateness of the finish, p99', unit: 'ms' },
  memoryMb: { title: 'Memory (PSS)', unit: 'MB' },
};

/** The host's speed changes within a second, so serial turns are timed in slices of this many, between those of the others. */
const SLICE = 25;

/** Gives the median of the first tokens. The tokens are spaced, or the first would arrive with the last. */
async function* serialTurns(count, turnAt) {
  const turns = [];
  while (turns.length < count) {
    turns.push(...(await repeat(SLICE, 1, (at) => turnAt(turns.length + at))));
    yield;
  }
  return median(turns.map(({ firstMs }) => firstMs));
}

async function* twentiethTurns({ turn, newChat }) {
  if (!newChat) return;
  const chats = await repeat(400, 8, newChat);
  await repeat(chats.length, 32, async (at) => {
    for (let earlier = 0; earlier < (at < 150 ? 19 : 17); earlier++) await turn(SHORT, chats[at]);
  });
  yield;
  const lateFirstTokenMs = yield* serialTurns(150, (at) => turn(SPACED, chats[at]));
  const startedAt = performance.now();
  // One turn of each chat would be over in a second, so these are the five around the twentieth.
  const { length } = await repeat(1250, 32, (at) => turn(SHORT, chats[150 + (at % 250)]));
  yield { lateFirstTokenMs, lateTurnsPerSecond: (length * 1000) / (performance.now() - startedAt) };
}

/** Each lets the other contenders go on wherever it yields, and yields its figures once it has them. */
const WORKLOADS = {
  async *first({ turn }) {
    yield { firstTokenMs: yield* serialTurns(200, () => turn(SPACED)) };
  },

  async *streams({ turn, pids }) {
    const before = cpuMs(pids);
    const idealMs = (PACED.tokens - 1) * PACED.gapMs;
    const [turns, memoryOf] = await Promise.all([
      repeat(STREAMS, STREAMS, () => turn(PACED)),
      sleep(idealMs * 0.8).then(() => pssByProgram(pids)),
    ]);
    await idle(pids);
    yield {
      cpuPerTokenUs: ((cpuMs(pids) - before) * 1000) / (STREAMS * PACED.tokens),
      latenessMs: quantile(
        turns.map(({ totalMs }) => totalMs - idealMs),
        0.99,
      ),
      memoryMb: Object.values(memoryOf).reduce((sum, mb) => sum + mb),
      memoryOf,
    };
  },

  async *turns({ turn }) {
    const startedAt = performance.now();
    const { length } = await repeat(1000, 32, () => turn(SHORT));
    yield { turnsPerSecond: (length * 1000) / (performance.now() - startedAt) };
  },
  twentieth: twentiethTurns,
};

/** The long chats come after all rounds of the others, so that what they leave in caches is no part of those. */
const STAGES = [['first', 'streams', 'turns'], ['twentieth']];

const shown = (figures) =>
  JSON.stringify(figures, (_key, value) =>
    typeof value === 'number' ? Number(value.toPrecision(3)) : value,
  );

export async function warmUp({ turn }) {
  await repeat(1000, 32, () => turn(SHORT));
  await repeat(50, 50, () => turn({ tokens: 100, gapMs: 10 }));
}

async function takeTurns(entrants, workload, round) {
  const going = new Map(entrants.map((entrant) => [entrant, workload(entrant.contender)]));
  while (going.size > 0) {
    for (const [entrant, steps] of going) {
      const { done, value } = await steps.next();
      Object.assign(entrant.figures[round], value);
      if (done) going.delete(entrant);
      else await idle(entrant.contender.pids);
    }
  }
}

/**
 * By contender, then by measure, the median of the rounds. A shared host's speed drifts from minute to
 * minute, so the contenders take turns at each workload, and none has a better stretch of time.
 */
export async function race(providerUrl, names, rounds, only) {
  const entrants = [];
  try {
    for (const name of names) {
      const contender = await CONTENDERS[name](providerUrl);
      entrants.push({ name, contender, figures: Array.from({ length: rounds }, () => ({})) });
      await warmUp(contender);
      await idle(contender.pids);
    }
    for (const stage of STAGES) {
      for (let round = 0; round < rounds; round++) {
        console.error(`A flush takes ${flushMs().toPrecision(2)} ms.`);
        for (const workload of stage.filter((one) => only.test(one)))
          await takeTurns(entrants, WORKLOADS[workload], round);
      }
    }
  } finally {
    for (const { contender } of entrants) await contender.stop();
  }
  for (const { name, figures } of entrants)
    for (const ofRound of figures) console.error(name, shown(ofRound));
  const medians = (figures) =>
    Object.fromEntries(
      Object.keys(MEASURES).map((key) => [key, median(figures.map((one) => one[key]))]),
    );
  return Object.fromEntries(entrants.map(({ name, figures }) => [name, medians(figures)]));
}
