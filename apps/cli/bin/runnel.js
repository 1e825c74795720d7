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
if (isNewEnough()) {
  await import(main.href);
} else {
  runOnBundledNode([fileURLToPath(import.meta.url), ...process.argv.slice(2)]);
}
