// Installs and builds a checkout, each only if it is out of date.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newEnoughNode } from '../../apps/cli/bin/bundled-node.js';
import { BUILD_STAMP, INSTALL_STAMP, isCurrent, lockDigest, sourceDigest } from './stamps.js';

function run(what, command, args, env) {
  console.error(`${what}…`);
  // Their output goes to stderr, since stdout may be read as JSON.
  const options = {
    stdio: ['ignore', 2, 2],
    env: { ...process.env, ...env },
    shell: command === 'npm' && process.platform === 'win32',
  };
  if (spawnSync(command, args, options).status !== 0) process.exit(1);
}

// For a global install from git, npm links its temporary clone into place, and then deletes that clone.
const prefix = process.env.npm_config_global === 'true' && process.env.npm_config_prefix;
const link =
  prefix &&
  join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', 'runnel-server');
if (
  link &&
  /git-clone/.test(process.cwd()) &&
  existsSync(link) &&
  realpathSync(link) === process.cwd()
) {
  unlinkSync(link);
  mkdirSync(link);
}

// As `prepare`, npm has just installed; but for a global install from git, without what builds.
const justInstalled =
  process.env.npm_lifecycle_event === 'prepare' && existsSync('node_modules/esbuild');
if (!justInstalled && !isCurrent(INSTALL_STAMP, lockDigest())) {
  const args = [
    'ci',
    '--include=dev',
    '--global=false',
    '--dry-run=false',
    '--prefix',
    '.',
    '--prefer-offline',
    '--loglevel=error',
  ];
  run('Installing dependencies', 'npm', args, { RUNNEL_INSTALLING: '1' });
}
writeFileSync(INSTALL_STAMP, lockDigest());
// Only a program that imports the package needs its types, so a start does not wait for them.
const needsTypes = process.env.npm_lifecycle_event !== 'start';
const isBuilt = () =>
  isCurrent(BUILD_STAMP, sourceDigest()) && (!needsTypes || existsSync('dist/index.d.ts'));
if (!process.env.RUNNEL_INSTALLING && !isBuilt()) {
  const args = ['tools/build/build.js', ...(needsTypes ? [] : ['--no-types'])];
  run('Building', newEnoughNode() ?? process.execPath, args);
}
