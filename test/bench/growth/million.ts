import { launch } from '../../support/runnel';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withNats } from '../../support/nats';
import { query } from '../../support/postgres';
import { until } from '../../support/until';
import { idle, median, pssMb, repeat } from '../measure';
import { SHORT, warmUp } from '../race';
import { figure } from '../report';
import { appendsDuring, PROBE } from './appends';
import { addSessions, oldSession } from './old-log';

const SESSIONS = Number(process.env.RUNNEL_BENCH_SESSIONS ?? 1_000_000);
/** Filling Postgres takes most of the time. */
const FILLS = process.env.RUNNEL_BENCH_FILL !== 'false';
const HOUR_MS = 3_600_000;
/** Enough to fill several of NATS's blocks, at whose ends a consumer's search begins. */
const TURNS = 4000;

export const logState = ({ info }) =>
  withNats(info.nats_url, async (manager) => (await manager.streams.info('RUNNEL_LOG')).state);

async function turnMs(contender) {
  await idle(contender.pids);
  return median((await repeat(500, 1, () => contender.turn(SHORT))).map(({ totalMs }) => totalMs));
}

/** The two take turns, since the host's speed drifts. */
async function besideFresh(old, fresh) {
  try {
    await warmUp(fresh);
    await idle(fresh.pids);
    const rounds = await repeat(3, 1, async () => [await turnMs(old), await turnMs(fresh)]);
    return [0, 1].map((at) => median(rounds.map((round) => round[at])));
  } finally {
    await fresh.stop();
  }
}

async function startSeconds(runnel) {
  const startedAt = performance.now();
  await runnel.start(HOUR_MS);
  runnel.run.child.stderr.removeAllListeners('data').resume();
  await until(async () => (await runnel.api.once('up')).status === 'completed', 'a turn', HOUR_MS);
  return figure((performance.now() - startedAt) / 1000);
}

async function caughtUp({ api }) {
  for (const path of ['sessions', 'usage', 'audit', 'memories'])
    await until(() => api.get(`/v1/${path}?limit=1`), path, 2 * HOUR_MS);
}

/** Lets the projections work for two minutes, and then moves them to the log's end, so that Postgres lacks most old sessions. */
async function beginFilling({ info }) {
  await sleep(120_000);
  const { seq, data } = await withNats(info.nats_url, (manager) =>
    manager.streams.getMessage('RUNNEL_LOG', { last_by_subj: PROBE }),
  );
  const { id } = JSON.parse(Buffer.from(data).toString());
  for (const schema of ['projector', 'billing', 'audit', 'memory', 'webhooks'])
    await query(info.database_url, `update ${schema}.checkpoint set position = $1, event_id = $2`, [
      seq,
      id,
    ]);
}

/** `RUNNEL_BENCH_DATA` names a folder in which the log is kept for the next time, since making it takes long. */
export async function* million(contender, startFresh) {
  const { runnel, turn } = contender;
  await idle(contender.pids);
  const freshMb = pssMb([runnel.pids.nats]);
  yield `fresh, ${await appendsDuring(runnel, () => repeat(TURNS, 4, () => turn(SHORT)))}`;

  await runnel.stop();
  runnel.data = process.env.RUNNEL_BENCH_DATA ?? join(runnel.folder, 'old');
  if (!existsSync(runnel.data)) {
    await runnel.start();
    await addSessions(runnel, SESSIONS);
  }
  await startSeconds(runnel);
  const fill = () => (FILLS ? caughtUp(runnel) : beginFilling(runnel));
  yield `while Postgres is filled, ${await appendsDuring(runnel, fill)}`;
  await runnel.stop();
  yield `a start takes ${await startSeconds(runnel)} s`;

  await warmUp(contender);
  const { bytes, messages } = await logState(runnel);
  const [{ size }] = await query(
    runnel.info.database_url,
    'select pg_database_size(current_database()) as size',
  );
  yield `${SESSIONS} sessions are ${messages} events, ${figure(bytes / 2 ** 20)} MB of log and ${figure(size / 2 ** 20)} MB of Postgres`;
  const [oldMs, freshMs] = await besideFresh(contender, await startFresh());
  yield `a turn takes ${figure(oldMs)} ms, and a fresh instance's ${figure(freshMs)} ms: ${figure(oldMs / freshMs)} times`;

  // A turn that is refused shows as a slow append.
  const load = () => repeat(TURNS, 4, () => turn(SHORT).catch(() => {}));
  yield `with Runnel's own consumers, ${await appendsDuring(runnel, load)}`;
  const mb = pssMb([runnel.pids.nats]);
  yield `NATS takes ${figure(mb)} MB, and a fresh one ${figure(freshMb)} MB: ${figure(((mb - freshMb) * 1024) / SESSIONS)} KB a session`;

  const eraseOld = async () => {
    await repeat(200, 4, () =>
      runnel.api.request(
        'DELETE',
        `/v1/sessions/${oldSession(Math.floor(Math.random() * SESSIONS))}`,
      ),
    );
    const pending = () => query(runnel.info.database_url, 'select from projector.purges');
    await caughtUp(runnel);
    await until(async () => (await pending()).length === 0, 'the purges', HOUR_MS);
  };
  yield `while 200 old sessions are erased, ${await appendsDuring(runnel, () => Promise.all([load(), eraseOld()]))}`;

  const CONSUMERS = {
    'a queue for two rare types from the start': {
      types: ['run.failed', 'run.cancelled'],
      queue: true,
    },
    'a queue for two common types': {
      types: ['run.completed', 'run.started'],
      from: 'now',
      queue: true,
    },
    'a durable on the log for one type': { types: ['run.completed'], from: 'now' },
    'a durable on the log for two types': { types: ['run.failed', 'run.cancelled'], from: 'now' },
  };
  for (const [name, body] of Object.entries(CONSUMERS)) {
    const work = () =>
      withNats(runnel.info.nats_url, async (manager) => {
        const { id, stream } = await runnel.api.post('/v1/consumers', body);
        const messages = await (
          await manager.jetstream().consumers.get(stream, id)
        ).consume({ callback: (message) => message.ack() });
        await load();
        messages.stop();
        await until(() => runnel.api.ok('DELETE', `/v1/consumers/${id}`));
      });
    yield `with ${name}, ${await appendsDuring(runnel, work)}`;
  }

  await runnel.killAll();
  yield `a start after kill -9 takes ${await startSeconds(runnel)} s`;

  const rebuild = launch(['rebuild'], {
    env: { ...runnel.env, RUNNEL_DATA: runnel.data },
    cwd: runnel.folder,
  });
  yield `as a rebuild begins on a log with erasures, ${await appendsDuring(runnel, load)}`;
  rebuild.child.kill();
}
