import { pathToFileURL } from 'node:url';
import { bundle } from '../../tools/build/bundle.js';
import prepareEnvironment from '../support/environment.js';

const outdir = 'node_modules/.cache/runnel/freeze';
const scripts = ['store-release', 'store-folder'];
await bundle({
  entryPoints: scripts.map((name) => `test/releases/${name}.ts`),
  outdir,
  outExtension: { '.js': '.mjs' },
});
await prepareEnvironment();
for (const name of scripts) await import(pathToFileURL(`${outdir}/${name}.mjs`).href);
