// Stores a data folder as this version leaves it after `kill -9`, with what it answers and the credentials that it gave out.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, constants } from 'node:zlib';
import { allAnswers, fillEverything } from '../support/answers';
import { watchAll } from '../support/api';
import { query } from '../support/postgres';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel } from '../support/runnel';
import { tracesOf } from '../support/traces-of';
import { until } from '../support/until';

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const provider = await MockProvider.start();
// Without RUNNEL_SECRET the folder holds its own. As root, Postgres is inside it only if others may pass.
const runnel = Object.assign(new Runnel(), { args: [], env: {} });
chmodSync(runnel.folder, 0o711);
runnel.configure({
  providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
});
await runnel.start();
try {
  const { api } = runnel;
  await fillEverything(api);
  await api.patch('/v1/sessions/kept/runtime', { provider_config: { api_key: 'sealed-key' } });
  const { token } = await api.post('/v1/tokens', { user_id: 'bob', ttl_ms: 2 ** 31 - 1 });
  const bob = api.as(token);
  const own = await bob.session({ id: 'bobs' });
  provider.script((call) => call.tool('clock', {}, 'c').finish());
  const waiting = await bob.turn(own, 'Time?', { tools: [{ name: 'clock' }] });
  await bob.start(own, 'Later', { start: false });
  await api.post('/v1/memories', {
    id: 'of-run',
    content: 'A note',
    scope: { run_id: waiting.id },
  });
  await api.session({ id: 'prompted', user_id: 'bob', context: { system_prompt: 'Operator' } });
  const ended = await bob.once('Streamed');
  const { cursor } = await watchAll(ended.stream_url, { limit: 2 });
  const page = (await api.get('/v1/sessions?limit=2')).next_cursor;

  await until(async () => (await tracesOf(runnel, 'To be erased')).length === 0);
  const { entries } = await api.get('/v1/audit/verify');
  const left = {
    entries,
    answers: await allAnswers(api, entries),
    token,
    waiting: waiting.id,
    ended: ended.id,
    cursor,
    page,
  };
  await query(runnel.info.database_url, 'checkpoint');
  await runnel.killAll();

  writeFileSync(join(runnel.folder, 'left.json'), JSON.stringify(left));
  // These name the processes and paths of one start, and the next makes them anew.
  const passing = ['running.json', 'nats.conf', '*.pid', 'postmaster.opts'].map(
    (name) => `--exclude=${name}`,
  );
  const archive = execFileSync(
    'tar',
    ['-cf', '-', ...passing, '-C', runnel.folder, 'data', 'left.json'],
    { maxBuffer: 2 ** 30 },
  );
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  mkdirSync('test/releases/folders', { recursive: true });
  writeFileSync(`test/releases/folders/${version}.tar.br`, brotliCompressSync(archive, { params }));
} finally {
  await Promise.all([runnel.remove(), provider.stop()]);
}
