import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { isCurrent } from './stamps.js';

// Builds the client and installs what the example app needs, so that it can start.

const STAMP = 'examples/chat/node_modules/.installed';
const options = { stdio: ['ignore', 2, 2] };

execFileSync(process.execPath, ['build.js'], { ...options, cwd: 'libs/client' });
const digest = hash('sha256', readFileSync('examples/chat/package.json'));
if (!isCurrent(STAMP, digest)) {
  console.error("Installing the example's dependencies…");
  // A lock would have to repeat the dependencies of the two linked packages.
  const flags =
    '--prefix . --include=dev --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error';
  execFileSync('npm', ['install', ...flags.split(' ')], {
    ...options,
    cwd: 'examples/chat',
    shell: process.platform === 'win32',
  });
  writeFileSync(STAMP, digest);
}
