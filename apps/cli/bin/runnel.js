#!/usr/bin/env node
// Plain JavaScript for an old Node: it only finds a new enough one.
import { existsSync } from 'node:fs';

import { isNewEnough, runOnBundledNode } from './bundled-node.js';
import { fileURLToPath } from 'node:url';

const main = new URL('../../../dist/cli.js', import.meta.url);
if (!existsSync(main)) {
  console.error(
    'runnel: it has not been built; run "npm run build", or install without --ignore-scripts',
  );
  process.exit(1);
}
// Left to itself on a large machine, V8 lets a heap grow to several times what is live in it.
const HEAP = ['--max-semi-space-size=16', '--heap-growing-percent=35'];
const again = [...HEAP, fileURLToPath(import.meta.url), ...process.argv.slice(2)];

if (!isNewEnough()) {
  runOnBundledNode(again);
} else if (process.execArgv.length === 0 && process.platform !== 'win32' && !process.connected) {
  process.execve(process.execPath, [process.execPath, ...again], process.env);
} else {
  await import(main.href);
}
