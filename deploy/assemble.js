// Copies what the image holds into a folder: the build, and the few packages that it leaves outside.
import { cpSync, readFileSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { NOT_BUNDLED } from '../tools/build/bundle.js';

// The image has its own Node, and runs against servers of their own.
const manifests = new Set(
  NOT_BUNDLED.map((name) => findPackageJSON(name, resolve('package.json'))),
);
for (const manifest of manifests) {
  const { dependencies = {} } = JSON.parse(readFileSync(manifest, 'utf8'));
  for (const name of Object.keys(dependencies)) {
    if (!name.startsWith('@types/')) manifests.add(findPackageJSON(name, manifest));
  }
}

const packages = [...manifests].map((manifest) => relative('.', dirname(manifest)));
for (const path of ['package.json', 'LICENSE', 'apps/cli/bin', 'dist', ...packages])
  cpSync(path, join(process.argv[2], path), { recursive: true });
