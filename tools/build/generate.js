// Rewrites the .proto, the API documents and the client's types from the schemas.
import { pathToFileURL } from 'node:url';
import { bundle } from './bundle.js';

const outfile = 'node_modules/.cache/runnel/generate.mjs';
await bundle({
  entryPoints: ['tools/generators/main.ts'],
  outfile,
  external: ['prettier', 'json-schema-to-typescript'],
});
await import(pathToFileURL(outfile).href);
