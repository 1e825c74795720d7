import { readFileSync } from 'node:fs';

const read = (name) => JSON.parse(readFileSync(new URL(`../${name}`, import.meta.url), 'utf8'));
const { paths } = read('tsconfig.base.json').compilerOptions;

/** The tests beside the code. They need no build and no server. */
export default {
  rootDir: '..',
  roots: ['apps', 'libs', 'tools'],
  testMatch: ['**/*.spec.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', read('package.json').swc] },
  moduleNameMapper: Object.fromEntries(
    Object.entries(paths).map(([name, [path]]) => [`^${name}$`, `<rootDir>/${path}`]),
  ),
  modulePathIgnorePatterns: ['/libs/client/package.json'],
  globalSetup: '<rootDir>/test/support/minimal-environment.js',
  setupFiles: ['<rootDir>/test/support/seed.js'],
  testTimeout: 60_000,
  // The black-box tests wait for much of their time, so two cores can take three of them.
  maxWorkers: 3,
  // Jest cannot unload ES modules, so a worker grows with each file.
  workerIdleMemoryLimit: '1GB',
  // Such a worker leaks no handle, but freeing its heap takes longer than the default half second.
  workerGracefulExitTimeout: 10_000,
};
