// Bundles the command and each service into dist/. It runs on Node 20 too.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { newEnoughNode } from '../bin/bundled-node.js';
import { bundle } from './bundle.js';
import { BUILD_STAMP, sourceDigest } from './stamps.js';

const buf = (folder) =>
  execFileSync(
    process.execPath,
    [
      'node_modules/@bufbuild/buf/bin/buf',
      'build',
      folder,
      '--as-file-descriptor-set',
      '--exclude-source-info',
      '-o',
      '-',
    ],
    { maxBuffer: 2 ** 26 },
  );

const digest = sourceDigest();
rmSync('dist', { recursive: true, force: true });
mkdirSync('dist/assets', { recursive: true });

const apps = readdirSync('apps').filter((name) => name !== 'console');
await bundle({
  entryPoints: {
    ...Object.fromEntries(apps.map((name) => [name, `apps/${name}/src/main.ts`])),
    'text-worker': 'libs/platform/src/workers/text-worker.ts',
    'grpc-worker': 'apps/command-api/src/grpc/grpc-worker.ts',
  },
  outdir: 'dist',
  splitting: true,
});

execFileSync(
  newEnoughNode() ?? process.execPath,
  ['node_modules/vite/bin/vite.js', 'build', 'apps/console'],
  { stdio: ['ignore', 2, 2], env: { ...process.env, NODE_ENV: 'production' } },
);

// Two serialised sets, end to end, are one set.
const protos = ['libs/contracts/proto', 'node_modules/grpc-health-check/proto'];
writeFileSync('dist/assets/descriptors.binpb', Buffer.concat(protos.map(buf)));
for (const name of ['swagger-ui.css', 'swagger-ui-bundle.js', 'swagger-ui-bundle.js.LICENSE.txt']) {
  copyFileSync(`node_modules/swagger-ui-dist/${name}`, `dist/assets/${name}`);
}
writeFileSync(BUILD_STAMP, digest);
