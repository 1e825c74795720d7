import { existsSync } from 'node:fs';
import { describe } from '@jest/globals';

/** A `describe` for tests that drive a program of the system's. Only outside CI may it be missing. */
export function describeWith(program) {
  if (existsSync(program) || process.env.CI) return describe;
  process.stderr.write(`Left out the tests that need ${program}; .ci/run installs it.\n`);
  return describe.skip;
}
