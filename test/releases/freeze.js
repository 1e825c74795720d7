import { pathToFileURL } from 'node:url';
import { bundle } from '../../apps/cli/scripts/bundle.js';
import prepareEnvironment from '../support/environment.js';

const outfile = 'node_modules/.cache/runnel/freeze.mjs';
await bundle({ entryPoints: ['test/releases/store-release.ts'], outfile });
await prepareEnvironment();
await import(pathToFileURL(outfile).href);
