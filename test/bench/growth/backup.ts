import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { launch, Runnel } from '../../support/runnel';
import { repeat } from '../measure';
import { SHORT } from '../race';
import { figure } from '../report';
import { withoutFlush } from './clones';

/** Runs a command to its end, and gives its time and the most memory that its own process took. */
async function measured(args, env) {
  const startedAt = performance.now();
  const run = launch(args, { env });
  let peakMb = 0;
  const sampler = setInterval(() => {
    const [, kb = 0] = /^VmHWM:\s+(\d+)/m.exec(statusOf(run.child.pid)) ?? [];
    peakMb = Math.max(peakMb, kb / 1024);
  }, 50);
  await run.done.finally(() => clearInterval(sampler));
  if (run.code !== 0) throw new Error(`${args[0]} failed: ${run.stderr}`);
  return {
    events: JSON.parse(run.stdout).events,
    cost: `${figure((performance.now() - startedAt) / 1000)} s and ${figure(peakMb)} MB of memory`,
  };
}

function statusOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/status`, 'utf8');
  } catch {
    return '';
  }
}

/** A digest of every session, run and ledger entry of the tenant, and of one transcript in a hundred. */
async function digestOf(api) {
  const digest = createHash('sha256');
  const add = (items) =>
    digest.update(
      JSON.stringify(items, (key, value) => (key === 'stream_url' ? undefined : value)),
    );
  const sessions = await api.all('/v1/sessions?limit=1000');
  add(sessions);
  for (const path of ['runs?limit=1000', 'accounts/default/ledger?limit=1000', 'usage'])
    add(await api.all(`/v1/${path}`));
  for (const { id } of sessions.filter((_, at) => at % 100 === 0))
    add(await api.all(`/v1/sessions/${id}/messages`));
  return `${sessions.length} sessions, ${digest.digest('hex')}`;
}

export async function* backup({ runnel, turn }) {
  const { key } = await runnel.api.post('/v1/keys', { tenant: 'busy', scopes: ['write'] });
  const file = (turns) => join(runnel.folder, `backup-${turns}`);
  let turns = 0;
  for (const total of [25_000, 100_000]) {
    await withoutFlush(runnel, () => repeat(total - turns, 32, () => turn(SHORT)));
    turns = total;
    let isOver = false;
    let meanwhile = 0;
    const busy = runnel.api.as(key);
    const traffic = (async () => {
      for (; !isOver; meanwhile++) {
        const { session_id } = await busy.once('5 0 0');
        if (meanwhile % 10 === 0) await busy.ok('DELETE', `/v1/sessions/${session_id}`);
      }
    })();
    const { events, cost } = await measured([
      'backup',
      file(turns),
      '--json',
      '--data',
      runnel.data,
    ]).finally(() => (isOver = true));
    await traffic;
    yield `${turns} turns (${events} events, ${figure(statSync(file(turns)).size / 2 ** 20)} MB) take ${cost}, while ${meanwhile} more run`;
  }

  const expected = await digestOf(runnel.api);
  const copy = Object.assign(new Runnel(), { args: [], env: runnel.env });
  copy.configure(JSON.parse(readFileSync(runnel.configFile, 'utf8')));
  yield `restoring takes ${(await measured(['restore', file(turns), '--json', '--data', copy.data])).cost}`;
  await copy.start();
  try {
    await copy.caughtUp(900_000);
    const found = await digestOf(copy.api);
    if (found !== expected)
      throw new Error(`The restored instance has ${found}, and not ${expected}`);
    yield `the restored instance says "${/Caught up in .* s/.exec(copy.run.stderr)}", and gives the same answers`;
  } finally {
    await copy.remove();
  }
}
