// Bundles the benchmark and its contenders, and runs it with a bare environment.
import { spawnSync } from 'node:child_process';
import { bundle } from '../../tools/build/bundle.js';
import prepareEnvironment from '../support/environment.js';

const outdir = 'node_modules/.cache/runnel/bench';
const entryPoints = [
  'main',
  'programs/provider',
  'programs/bare',
  'programs/usual',
  'programs/stall-probe',
].map((name) => `test/bench/${name}.ts`);
await bundle({
  entryPoints,
  outdir,
  outExtension: { '.js': '.mjs' },
  external: ['@opentelemetry/api'],
});

const options = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => name.startsWith('RUNNEL_BENCH_')),
);
await prepareEnvironment();
const { PATH, HOME, RUNNEL_NATS_SERVER, RUNNEL_POSTGRES_BIN } = process.env;
const { status } = spawnSync(process.execPath, [`${outdir}/main.mjs`, ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { PATH, HOME, RUNNEL_NATS_SERVER, RUNNEL_POSTGRES_BIN, ...options },
});
process.exitCode = status ?? 1;
