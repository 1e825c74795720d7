import { isDeepStrictEqual } from 'node:util';
import { shownText } from '../../support/api';
import { readStream, withNats } from '../../support/nats';
import { until } from '../../support/until';
import { ACCOUNTS, Client } from './clients';
import { DOOMED } from './withdrawals';

const ENDINGS = ['run.completed', 'run.failed', 'run.cancelled'];
/** A run may end, or its credit run out, before a command for it arrives. */
const EXPECTED_REFUSALS = {
  run: [402],
  steer: [402],
  withdrawal: [404],
  approve: [409],
  result: [409],
};

const picos = (usd) => BigInt(Math.round(Number(usd) * 1e12));
const sum = (amounts) => amounts.reduce((total, amount) => total + picos(amount), 0n);
const textOf = ({ data }) =>
  data.content.map((part) => (part.type === 'text' ? part.text : '')).join('');

async function all(api, path) {
  const rows = [];
  for (let cursor = ''; cursor !== null;) {
    const page = await until(
      () => api.get(`${path}?limit=1000${cursor && `&cursor=${cursor}`}`),
      path,
      90_000,
    );
    rows.push(...page.data);
    cursor = page.next_cursor;
  }
  return rows;
}

/** Says "hi" to every session, once every fault is healed. An account may have run out, which is no fault of a history's. */
export async function greetAll({ apis: [api] }, history) {
  const client = new Client({ apis: [api] }, history, 'greeter', { pick: () => api });
  await client.credit('poor', '100');
  const left = history.commands.filter(({ what, status }) => what === 'session' && status < 300);
  const greet = async () => {
    while (left.length > 0) {
      const { id } = left.shift().reply;
      await client.send('run', 'POST', `/v1/sessions/${id}/runs?wait_ms=60000`, {
        input: 'plain hi',
        max_output_tokens: 100,
        labels: { last: 'yes' },
      });
    }
  };
  await Promise.all(Array.from({ length: 32 }, greet));
}

/** The longest time in which no session's event was stored, by NATS's own clock. */
function longestSilence(messages) {
  const times = messages.map(({ time }) => time.getTime());
  const gaps = times.slice(1).map((time, at) => ({ ms: time - times[at], from: times[at] }));
  const { ms, from } = gaps.reduce((longest, gap) => (gap.ms > longest.ms ? gap : longest));
  return `${ms} ms from ${new Date(from).toISOString()}`;
}

/** The log, the projections and the ledgers, once every fault is healed. */
export async function gather(cluster) {
  const [api] = cluster.apis;
  const accounts = {};
  for (const id of [...ACCOUNTS, 'metered']) {
    const account = () => api.get(`/v1/accounts/${id}`);
    // A hold that stays is for the checker to report.
    await until(async () => (await account()).held_usd === '0.00', 'holds', 60_000).catch(() => {});
    accounts[id] = { ledger: await all(api, `/v1/accounts/${id}/ledger`), ...(await account()) };
  }
  const messages = await withNats(cluster.natsUrl, (manager) =>
    readStream(manager, 'RUNNEL_LOG', 'runnel.log.*.session.>'),
  );
  return {
    log: messages
      .map((message) => message.json())
      .filter(({ session_id }) => !session_id.startsWith(DOOMED)),
    longestSilence: longestSilence(messages),
    runs: await all(api, '/v1/runs'),
    sessions: (await all(api, '/v1/sessions')).filter(({ id }) => !id.startsWith(DOOMED)),
    accounts,
    audit: await until(() => api.get('/v1/audit/verify'), 'the audit', 90_000),
  };
}

/** Holds what the clients saw against what was stored, and names each broken promise. */
export function check(history, stored) {
  const byRun = Map.groupBy(
    stored.log.filter((event) => event.run_id),
    (event) => event.run_id,
  );
  return [
    commands,
    sessions,
    endings,
    nextMessages,
    viewers,
    charges,
    webhooks,
    withdrawals,
    steers,
  ].flatMap((rule) => [...rule(history, stored, byRun)]);
}

function* commands(history, { log, accounts }, byRun) {
  const created = new Set(
    log.filter(({ type }) => type === 'session.created').map((event) => event.session_id),
  );
  const has = ({ id }, ...types) => byRun.get(id)?.some(({ type }) => types.includes(type));
  const IS_STORED = {
    session: ({ id }) => created.has(id),
    run: (run) => has(run, 'run.requested'),
    cancel: (run) => has(run, `run.${run.status}`) && ENDINGS.includes(`run.${run.status}`),
    approve: (run) => has(run, 'approval.granted'),
    result: (run) => has(run, 'tool.completed'),
    credit: () => true,
    withdrawal: () => true,
    steer: (run) => byRun.has(run.id),
  };
  for (const { what, path, status, reply } of history.commands) {
    if (status >= 300 && !EXPECTED_REFUSALS[what]?.includes(status))
      yield `unexpected answer: ${status} ${reply?.detail} to ${path}`;
    if (status < 300 && !IS_STORED[what](reply)) yield `lost command: ${path}`;
  }

  const acknowledged = Object.groupBy(
    history.commands.filter(({ status }) => status < 300),
    ({ what }) => what,
  );
  if (created.size > acknowledged.session.length)
    yield 'repeated command: a retry made a second session';
  const told = new Set(
    [...acknowledged.run, ...(acknowledged.steer ?? [])].map(({ reply }) => reply.id),
  );
  if (byRun.size > told.size) yield 'repeated command: a run exists that nobody was told of';
  for (const id of ACCOUNTS) {
    const given = acknowledged.credit
      .filter(({ reply }) => reply.id === id)
      .map(({ body }) => body.amount_usd);
    const credited = accounts[id].ledger
      .filter(({ kind }) => kind === 'credit')
      .map(({ amount_usd }) => amount_usd);
    if (sum(given) !== sum(credited)) yield `wrong credit: ${id}`;
  }
}

function* sessions(_history, stored) {
  const rows = new Map(stored.sessions.map((session) => [session.id, session]));
  for (const [id, events] of Map.groupBy(stored.log, (event) => event.session_id)) {
    if (events.some(({ sequence }, at) => sequence !== at + 1))
      yield `lost event: the sequence of ${id} has a gap`;
    if (rows.get(id)?.sequence !== events.at(-1).sequence) yield `wrong projection: ${id}`;
  }
  if (!stored.audit.valid || stored.audit.entries < stored.log.length)
    yield `wrong audit: ${JSON.stringify(stored.audit)}`;
}

function* endings(_history, { runs }, byRun) {
  const rows = new Map(runs.map((run) => [run.id, run]));
  for (const [id, events] of byRun) {
    const ends = events.filter(({ type }) => ENDINGS.includes(type));
    if (ends.length !== 1)
      yield `not one ending: ${id} has ${events.map(({ type }) => type).join(' ')}`;
    else if (`run.${rows.get(id)?.status}` !== ends[0].type) yield `wrong projection: ${id}`;
  }
}

function* nextMessages(_history, { sessions: all, runs }) {
  const last = new Map(
    runs.filter(({ labels }) => labels.last).map((run) => [run.session_id, run]),
  );
  for (const { id } of all) {
    const run = last.get(id);
    if (run?.status !== 'completed')
      yield `dead session: ${id} answers "hi" with ${JSON.stringify(run?.error)}`;
  }
}

function* viewers(history, _stored, byRun) {
  const answers = new Set(history.answers);
  for (const { runId, events } of history.viewers) {
    const logged = byRun.get(runId) ?? [];
    const messages = logged.filter(({ type }) => type === 'message.completed');
    const seen = events.filter(({ sequence }) => sequence).map(({ id }) => id);
    if (
      !isDeepStrictEqual(
        seen,
        logged.map(({ id }) => id),
      )
    )
      yield `wrong events: the viewer of ${runId}`;
    try {
      if (shownText(events) !== messages.map(textOf).join(''))
        yield `wrong text: the viewer of ${runId}`;
    } catch (error) {
      yield `wrong text: the viewer of ${runId}: ${error.message}`;
    }
    for (const message of messages) {
      const text = textOf(message);
      const isGiven = message.data.partial
        ? !text || history.answers[parseInt(text)].startsWith(text)
        : answers.has(text);
      if (!isGiven) yield `wrong text: ${runId} stored what no provider said`;
    }
  }
}

function* charges(_history, { log, accounts }) {
  const userOf = new Map(
    log
      .filter(({ type }) => type === 'session.created')
      .map(({ session_id, data }) => [session_id, data.user_id]),
  );
  const kept = Object.groupBy(
    log.filter(({ type }) =>
      ['message.completed', 'context.summarized', 'title.written', 'memory.learned'].includes(type),
    ),
    ({ session_id }) => userOf.get(session_id),
  );
  for (const [id, { ledger, balance_usd, held_usd }] of Object.entries(accounts)) {
    const entries = Map.groupBy(
      ledger.filter(({ kind }) => kind !== 'credit'),
      (entry) => entry.run_id,
    );
    const calls = Map.groupBy(kept[id] ?? [], (event) => event.run_id);
    for (const runId of new Set([...entries.keys(), ...calls.keys()])) {
      const [charged, costs] = [
        entries.get(runId) ?? [],
        (calls.get(runId) ?? []).map(({ data }) => data.cost_usd ?? 0),
      ];
      const due = id === 'metered' ? 0n : -sum(costs);
      if (
        charged.length !== costs.length ||
        sum(charged.map(({ amount_usd }) => amount_usd)) !== due
      )
        yield `not charged once: ${runId}`;
    }
    if (
      sum(ledger.map(({ amount_usd }) => amount_usd)) !== picos(balance_usd) ||
      picos(balance_usd) < 0n
    )
      yield `wrong balance: ${id}`;
    if (held_usd !== '0.00') yield `leaked hold: ${id}`;
  }
}

function* webhooks({ delivered, toolCalls }, { log }) {
  const arrived = new Set(delivered);
  for (const { type, id } of log)
    if (ENDINGS.includes(type) && !arrived.has(id)) yield `lost delivery: ${id}`;
  if (new Set(toolCalls).size < toolCalls.length) yield 'tool called twice: it is not idempotent';
}

function* withdrawals(history) {
  for (const { kind, path, after } of history.withdrawals)
    for (const { name } of after.filter(({ isShown }) => isShown))
      yield `leak: ${name} served a ${kind} after ${path}`;
}

/** A steered input is stored once, whether it joined a run or began one. */
function* steers(history, { log }) {
  const counts = new Map();
  for (const { data } of log.filter(({ type }) => ['run.requested', 'run.steered'].includes(type)))
    for (const text of JSON.stringify(data).match(/plain steered-[\w-]+/g) ?? [])
      counts.set(text, (counts.get(text) ?? 0) + 1);
  for (const { what, status, body } of history.commands)
    if (what === 'steer' && status < 300 && counts.get(body.input) !== 1)
      yield `wrong steer: ${body.input}`;
}
