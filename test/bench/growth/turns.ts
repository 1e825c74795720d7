import { setTimeout as sleep } from 'node:timers/promises';
import { watch } from '../../support/api';
import { until } from '../../support/until';
import { questionFor } from '../answers';
import { cpuMs, idle, median, repeat } from '../measure';
import { SHORT } from '../race';
import { figure } from '../report';

/** The provider answers these at once, which leaves its share out. */
export async function turnMs({ turn }, sessions) {
  const turns = await repeat(sessions.length, 1, (at) =>
    turn(SHORT, sessions[at].path, { continuation: { max_messages: 10 } }),
  );
  return median(turns.map(({ totalMs }) => totalMs));
}

export async function* longSession(contender) {
  const { api } = contender.runnel;
  const long = await api.session();
  await turnMs(contender, Array(2500).fill(long));
  const fresh = await repeat(200, 1, () => api.session());
  await idle(contender.pids);
  const [freshMs, longMs] = [
    await turnMs(contender, fresh),
    await turnMs(contender, Array(200).fill(long)),
  ];
  yield `a turn takes ${figure(longMs)} ms after ${(await api.get(long.path)).sequence} events, and ${figure(freshMs)} ms in a fresh session: ${figure(longMs / freshMs)} times`;
}

/** Each turn adds about 200 tokens, so the window is full from the 30th on. */
export async function* fullWindow({ runnel: { api }, pids }) {
  const input = questionFor({ tokens: 150 }, 1);
  for (const overflow of ['trim', 'summarize']) {
    const session = await api.session({
      run_defaults: { provider: 'small', continuation: { overflow } },
    });
    const cpuPerTurn = async (turns) => {
      await idle(pids);
      const before = cpuMs(pids);
      for (let turn = 0; turn < turns; turn++) {
        const { status, error } = await api.turn(session, input);
        if (status !== 'completed') throw new Error(JSON.stringify(error));
      }
      await idle(pids);
      return (cpuMs(pids) - before) / turns;
    };
    const [early, , late] = [await cpuPerTurn(200), await cpuPerTurn(1600), await cpuPerTurn(200)];
    yield `under ${overflow}, the last 200 of 2,000 turns cost ${figure(late)} ms of CPU each, and the first 200 ${figure(early)} ms: ${figure(late / early)} times`;
  }
}

export async function* longAnswer({ turn, pids }) {
  const cost = async (tokens) => {
    await idle(pids);
    const before = cpuMs(pids);
    await repeat(10, 10, () => turn({ tokens, gapMs: 0.5 }));
    await idle(pids);
    return (cpuMs(pids) - before) / 10;
  };
  const [short, long] = [await cost(3000), await cost(30_000)];
  yield `30,000 tokens cost ${figure(long)} ms of CPU, and 3,000 cost ${figure(short)} ms: ${figure(long / short)} times`;
}

export async function* finalization({ turn, runnel, pids }) {
  const buckets = async () => {
    const text = await (await fetch(`${runnel.info.url}/metrics`)).text();
    return Array.from(
      text.matchAll(/^runnel_finalization_lag_seconds_bucket\{le="(.*)"\} (\d+)/gm),
      ([, le, count]) => [Number(le) * 1000, Number(count)],
    );
  };
  const startedAt = performance.now();
  await repeat(2000, 32, () => turn(SHORT));
  const gapMs = (2 * (performance.now() - startedAt)) / 2000;
  await idle(pids);
  const before = await buckets();
  await Promise.all(
    Array.from({ length: 2000 }, (_, at) => sleep(at * gapMs).then(() => turn(SHORT))),
  );
  await idle(pids);
  const counts = (await buckets()).map(([limit, count], at) => [limit, count - before[at][1]]);
  const within = (share) => counts.find(([, count]) => count >= share * counts.at(-1)[1])[0];
  yield `at ${figure(1000 / gapMs)} turns a second, half of the top, the lag's median is under ${within(0.5)} ms and its p99 under ${within(0.99)} ms`;
}

export async function* takeover({ start, runnel }) {
  const times = await repeat(5, 1, async (round) => {
    const run = await start(questionFor({ tokens: 1000, gapMs: 20 }, round));
    const viewer = await watch(run.stream_url);
    await viewer.gets('message.delta');
    const [pid, killedAt] = [runnel.pids['run-executor'], performance.now()];
    process.kill(pid, 'SIGKILL');
    await until(() =>
      viewer.events.some(({ type, attempt }) => type === 'message.delta' && attempt === 2),
    );
    const ms = performance.now() - killedAt;
    await runnel.api.post(`/v1/runs/${run.id}/cancel`);
    await until(() => runnel.pids['run-executor'] !== pid);
    return ms;
  });
  yield `a killed executor's run streams again after ${figure(Math.max(...times))} ms at worst, in 5 kills`;
}
