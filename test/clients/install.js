import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { isCurrent } from '../../tools/build/stamps.js';

const FOLDER = 'test/clients';
const STAMP = `${FOLDER}/node_modules/.installed`;

/** Installs the outside clients, if their lock has changed. */
export function installClients(env) {
  const digest = hash('sha256', readFileSync(`${FOLDER}/package-lock.json`));
  if (isCurrent(STAMP, digest)) return;
  console.error('Installing the outside clients…');
  const args = [
    'ci',
    '--prefix',
    '.',
    '--include=dev',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  execFileSync('npm', args, {
    cwd: FOLDER,
    env,
    stdio: ['ignore', 2, 2],
    shell: process.platform === 'win32',
  });
  writeFileSync(STAMP, digest);
}
