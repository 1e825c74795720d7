import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { bundle } from '../../tools/build/bundle.js';
import prepareEnvironment from './environment.js';

/** What all the black-box tests share: their environment, and an empty database to copy. */
export default async function setUp() {
  await prepareEnvironment();
  const outfile = 'node_modules/.cache/runnel/postgres.mjs';
  await bundle({ entryPoints: ['test/support/postgres.ts'], outfile });
  const { makeEmptyDatabase } = await import(pathToFileURL(outfile).href);
  const folder = mkdtempSync(join(tmpdir(), 'runnel-test-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  process.env.RUNNEL_TEST_DATABASE = await makeEmptyDatabase(folder);
}
