// Stores this version's API documents, and a backup with what it answers, for later versions to be held against.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import { VERSION } from '@runnel/contracts';
import { allAnswers, fillEverything } from '../support/answers';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel } from '../support/runnel';
import { tracesOf } from '../support/traces-of';
import { until } from '../support/until';

const folder = resolve('test/releases', VERSION);
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder);
const store = (name, value) =>
  writeFileSync(`${folder}/${name}.json.gz`, gzipSync(JSON.stringify(value)));
for (const name of ['openapi', 'asyncapi'])
  store(name, JSON.parse(readFileSync(`docs/reference/${name}.json`, 'utf8')));
execFileSync('buf', [
  'build',
  'libs/contracts/proto',
  '--exclude-source-info',
  '-o',
  `${folder}/proto.binpb.gz`,
]);

const provider = await MockProvider.start();
const runnel = await Runnel.up({
  config: {
    providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
  },
});
try {
  await fillEverything(runnel.api);
  await runnel.api.patch('/v1/sessions/kept/runtime', {
    provider_config: { api_key: 'sealed-key' },
  });
  await until(async () => (await tracesOf(runnel, 'To be erased')).length === 0);
  const { entries } = await runnel.api.get('/v1/audit/verify');
  store('answers', { entries, answers: await allAnswers(runnel.api, entries) });
  await runnel.cli(['backup', `${folder}/backup.gz`]);
} finally {
  await Promise.all([runnel.remove(), provider.stop()]);
}
