import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Cluster } from '../support/cluster';
import { startEndpoints } from '../support/endpoint';
import { MockProvider } from '../support/provider/mock-provider';
import { scratchFolder } from '../support/runnel';
import { canMount } from '../support/small-disk';
import { until } from '../support/until';
import { check, gather, greetAll } from './random/checker';
import { ACCOUNTS, answerWith, Client, WINDOW } from './random/clients';
import { dice } from './random/dice';
import { doHarm } from './random/nemesis';
import { withdrawAndRead } from './random/withdrawals';

const SEED = process.env.RUNNEL_SEED ?? '1';
const IS_LONG = process.env.RUNNEL_FAULTS === 'long';
const PLAN = IS_LONG
  ? { runs: 20_000, faults: 500, clients: 60, runsInSession: 20, minutes: 180 }
  : { runs: 100, faults: 8, clients: 8, runsInSession: 4, minutes: 6 };

const cluster = new Cluster(
  Number(process.env.RUNNEL_BROKERS ?? 3),
  canMount() ? (IS_LONG ? 1500 : 200) : 0,
);
const history = {
  commands: [],
  viewers: [],
  answers: [],
  faults: [],
  delivered: [],
  toolCalls: [],
  withdrawals: [],
  accepted: 0,
};
let provider, endpoints, stored;

/** A long run is otherwise silent for an hour, and a slow one looks like a stuck one. */
function reportProgress() {
  if (!IS_LONG) return;
  const { accepted, viewers, faults } = history;
  process.stderr.write(
    `${new Date().toISOString()} ${accepted} runs, ${accepted - viewers.length} of them open; ${faults.length} faults\n`,
  );
}

beforeAll(async () => {
  provider = await MockProvider.start();
  provider.answer = answerWith(history);
  endpoints = await startEndpoints();
  const priced = provider.config('openai-chat', { price: { input: 3, output: 15 } });
  const config = {
    providers: { main: { ...priced, context_window: WINDOW }, spare: priced },
    routing: { max_attempts: 5, min_backoff_ms: 10, max_backoff_ms: 100 },
    executor: { checkpoint_ms: 150, drain_ms: 500 },
    billing: { hold_ttl_ms: 3000 },
    allowed_webhook_urls: [endpoints.url],
    webhooks: { timeout_ms: 2000, retry_ms: 50 },
  };
  // A second replica of a projection is only a spare, so the short run has just one such pair.
  const SINGLE = IS_LONG ? [] : ['projector', 'memory', 'audit', 'webhooks'];
  await cluster.start(config, (service) => (SINGLE.includes(service) ? 1 : 2));
  const { below } = dice(SEED, 'endpoint');
  const hook = await endpoints.add(
    cluster.apis[0],
    ['run.completed', 'run.failed', 'run.cancelled'],
    ({ id, body }) => {
      if (!body.type) {
        history.toolCalls.push(id);
        return { seen: true };
      }
      if (below(4) === 0) return 500;
      history.delivered.push(id);
      return 204;
    },
  );
  history.webhook = hook.id;

  const clients = Array.from(
    { length: PLAN.clients },
    (_, n) => new Client(cluster, history, `c${n}`, dice(SEED, n)),
  );
  for (const account of ACCOUNTS)
    await clients[0].credit(account, account === 'poor' ? '0.005' : '100');
  const deadline = Date.now() + PLAN.minutes * 30_000;
  let hasFailed = false;
  const isOver = () =>
    hasFailed ||
    Date.now() > deadline ||
    (history.accepted >= PLAN.runs && history.faults.length >= PLAN.faults);
  const work = [
    doHarm(cluster, (name) => dice(SEED, name), history.faults, isOver, IS_LONG),
    withdrawAndRead(new Client(cluster, history, 'withdrawer', dice(SEED, 'withdrawer')), isOver),
    ...clients.map(async (client) => {
      while (!isOver()) {
        await client.converse(PLAN.runsInSession);
        // The runs are spread over the faults.
        while (
          IS_LONG &&
          !isOver() &&
          history.accepted / PLAN.runs > history.faults.length / PLAN.faults + 0.03
        )
          await sleep(200);
      }
    }),
  ];
  const progress = setInterval(reportProgress, 60_000);
  await Promise.allSettled(work.map((one) => one.catch(() => (hasFailed = true))));
  clearInterval(progress);
  await Promise.all(work);
  await greetAll(cluster, history);
  // A delivery that stays pending is for the checker to report.
  const isSent = async () =>
    (await cluster.apis[0].get(`${hook.path}/deliveries?status=pending`)).data.length === 0;
  await until(isSent, 'the deliveries', 60_000).catch(() => {});
  stored = await gather(cluster);
}, PLAN.minutes * 60_000);

afterAll(async () => {
  await cluster.remove();
  await provider.stop();
  endpoints?.stop();
  if (!IS_LONG && stored && check(history, stored).length === 0) return;
  // A long run's evidence is more than one string can hold.
  const folder = scratchFolder();
  const logs = Object.fromEntries(cluster.replicas.map(({ name, stderr }) => [name, stderr]));
  for (const [name, value] of Object.entries({
    ...history,
    ...stored,
    brokers: cluster.said,
    logs,
  }))
    writeFileSync(join(folder, `${name}.json`), JSON.stringify(value));
  process.stderr.write(`What happened is in ${folder}\n`);
}, 300_000);

const tally = (list, keyOf) =>
  JSON.stringify(
    Object.fromEntries([...Map.groupBy(list, keyOf)].map(([key, all]) => [key, all.length])),
  );

it(`keeps its promises through ${PLAN.runs} runs and ${PLAN.faults} faults, with seed ${SEED}`, () => {
  const report = [
    `${stored.runs.length} runs: ${tally(stored.runs, ({ status, error }) => error?.code ?? status)}`,
    `${history.faults.length} faults: ${tally(history.faults, ({ kind }) => kind)}`,
    `discarded attempts: ${tally(
      stored.log.filter(({ type }) => type === 'message.discarded'),
      ({ data }) => data.reason,
    )}`,
    `fitted prompts: ${tally(
      stored.log.filter(({ type }) => type.startsWith('context.')),
      ({ type }) => type,
    )}`,
    `nothing was stored for at most ${stored.longestSilence}`,
    `withdrawals: ${tally(history.withdrawals, ({ kind }) => kind)}`,
    `commands: ${tally(history.commands, ({ what, status }) => `${what} ${status}`)}`,
  ];
  process.stderr.write(`${report.join('\n')}\n`);
  expect([...check(history, stored), ...provider.refusals]).toEqual([]);
  expect(stored.runs.filter(({ status }) => status === 'completed').length).toBeGreaterThan(
    PLAN.runs / 2,
  );
  expect(
    new Set(
      history.withdrawals
        .filter(({ before }) => before.some(({ isShown }) => isShown))
        .map(({ kind }) => kind),
    ).size,
  ).toBe(3);
  expect([stored.runs.length >= PLAN.runs, history.faults.length >= PLAN.faults]).toEqual([
    true,
    true,
  ]);
});

// Each plant copies the whole history, so the short run is the one to try them on.
(IS_LONG ? describe.skip : describe)('the checker', () => {
  const first = (list, type) => list.find((event) => event.type === type);
  const PLANTS = {
    'lost command': ({ log }) => log.splice(log.indexOf(first(log, 'run.requested')), 1),
    'lost event': ({ log }) => log.splice(log.indexOf(first(log, 'run.started')), 1),
    'not one ending': ({ log }) => log.push({ ...first(log, 'run.completed'), type: 'run.failed' }),
    'not charged once': ({ accounts }) =>
      accounts.ann.ledger.push(accounts.ann.ledger.find(({ kind }) => kind === 'charge')),
    'dead session': ({ runs }) => (runs.find(({ labels }) => labels.last).status = 'failed'),
    'lost delivery': (_stored, seen) => (seen.delivered = []),
    'tool called twice': (_stored, { toolCalls }) => toolCalls.push('a', 'a'),
    leak: (_stored, { withdrawals }) => (withdrawals[0].after[0].isShown = true),
    'wrong steer': (_stored, { commands }) =>
      commands.push({
        what: 'steer',
        status: 202,
        body: { input: 'plain steered-lost' },
        reply: {},
      }),
    'leaked hold': ({ accounts }) => (accounts.ann.held_usd = '0.01'),
    'wrong projection': ({ runs }) => (runs[0].status = 'running'),
    'wrong text': (_stored, { viewers }) => {
      for (const { events } of viewers)
        events.splice(
          events.findLastIndex(({ type }) => type === 'message.delta'),
          1,
        );
    },
  };

  it.each(Object.keys(PLANTS))('finds a planted fault: %s', (kind) => {
    const [planted, seen] = structuredClone([stored, history]);
    PLANTS[kind](planted, seen);
    expect(check(seen, planted)).toContainEqual(expect.stringMatching(`^${kind}:`));
  });
});
