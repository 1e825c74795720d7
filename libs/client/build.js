// Bundles the client for any runtime that has fetch, and writes its types beside it.
import { execFileSync } from 'node:child_process';
import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: ['src/index.ts'],
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  platform: 'browser',
  target: 'es2022',
});
copyFileSync('../../LICENSE', 'dist/LICENSE');
copyFileSync('../../node_modules/eventsource-parser/LICENSE', 'dist/LICENSE.eventsource-parser');

const flags =
  '--declaration --emitDeclarationOnly --strict --skipLibCheck --target es2022 --module preserve --rootDir src --outDir dist';
execFileSync(
  process.execPath,
  ['../../node_modules/typescript/bin/tsc', ...flags.split(' '), '--ignoreConfig', 'src/index.ts'],
  { stdio: 'inherit' },
);
// Node's own resolution wants an extension on each relative import.
for (const name of readdirSync('dist').filter((file) => file.endsWith('.d.ts'))) {
  writeFileSync(
    `dist/${name}`,
    readFileSync(`dist/${name}`, 'utf8').replace(/from '(\.[^']+)'/g, "from '$1.js'"),
  );
}
