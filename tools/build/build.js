// Builds the package into dist/. With --keep-console it takes the console as it was last built.
// With --no-types it leaves out the type declarations, which take most of the time.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { cyclonedxEsbuildPlugin } from '@cyclonedx/cyclonedx-esbuild';
import { build } from 'esbuild';
import { completeServerBom } from './bill-of-materials.js';
import { bundle } from './bundle.js';
import { writeNotices } from './notices.js';
import { BUILD_STAMP, sourceDigest } from './stamps.js';

const PACKAGE_ENTRY = 'libs/server/src/package.ts';
const hasTypes = !process.argv.includes('--no-types');

async function node(script, ...args) {
  const env = { ...process.env, NODE_ENV: 'production' };
  const options = { env, encoding: 'buffer', maxBuffer: 2 ** 26 };
  try {
    return (
      await promisify(execFile)(process.execPath, [`node_modules/${script}`, ...args], options)
    ).stdout;
  } catch (error) {
    throw new Error(`${script} failed:\n${error.stdout}${error.stderr}`, { cause: error });
  }
}

async function buildServer() {
  const apps = readdirSync('apps').filter((name) => name !== 'console');
  await bundle({
    entryPoints: {
      ...Object.fromEntries(apps.map((name) => [name, `apps/${name}/src/main.ts`])),
      'start-runnel': 'libs/server/src/start-runnel.ts',
      'text-worker': 'libs/host/src/workers/text-worker.ts',
      'grpc-worker': 'apps/command-api/src/grpc/grpc-worker.ts',
    },
    outdir: 'dist',
    splitting: true,
    plugins: [
      cyclonedxEsbuildPlugin({
        outputFile: 'sbom/server.cdx.json',
        gatherLicenseTexts: true,
        outputReproducible: true,
        validate: false,
        logLevel: 'silent',
      }),
    ],
  });
}

async function buildAssets() {
  // Two serialised sets, end to end, are one set.
  const sets = [];
  for (const folder of ['libs/contracts/proto', 'node_modules/grpc-health-check/proto']) {
    sets.push(
      await node(
        '@bufbuild/buf/bin/buf',
        'build',
        folder,
        '--as-file-descriptor-set',
        '--exclude-source-info',
        '-o',
        '-',
      ),
    );
  }
  writeFileSync('dist/assets/descriptors.binpb', Buffer.concat(sets));
  for (const name of [
    'swagger-ui.css',
    'swagger-ui-bundle.js',
    'swagger-ui-bundle.js.LICENSE.txt',
  ]) {
    cpSync(`node_modules/swagger-ui-dist/${name}`, `dist/assets/${name}`);
  }
}

async function buildConsole() {
  if (!process.argv.includes('--keep-console'))
    await node('vite/bin/vite.js', 'build', 'apps/console');
  for (const name of ['index.html', 'assets'])
    cpSync(`apps/console/dist/page/${name}`, `dist/assets/console/${name}`, { recursive: true });
}

/** The entry is apart from the bundle, whose every file loads `reflect-metadata`. */
async function buildEntry() {
  await build({
    entryPoints: [PACKAGE_ENTRY],
    outfile: 'dist/index.js',
    format: 'esm',
    target: 'node20',
    tsconfig: 'tsconfig.base.json',
  });
  if (!hasTypes) return;
  await node(
    'dts-bundle-generator/dist/bin/dts-bundle-generator.js',
    PACKAGE_ENTRY,
    '--project',
    'tools/build/tsconfig.types.json',
    '--out-file',
    'dist/index.d.ts',
    '--no-check',
    '--no-banner',
  );
}

const digest = sourceDigest();
rmSync('dist', { recursive: true, force: true });
mkdirSync('dist/assets', { recursive: true });
await Promise.all([buildEntry(), buildServer(), buildAssets(), buildConsole()]);
completeServerBom();
cpSync('apps/console/dist/page/sbom', 'dist/sbom', { recursive: true });
writeNotices();
writeFileSync(BUILD_STAMP, digest);
