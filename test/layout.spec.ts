import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it } from '@jest/globals';

async function affectedBy(file) {
  const args = ['show', 'projects', '--affected', `--files=${file}`, '--json'];
  return JSON.parse((await promisify(execFile)('node_modules/.bin/nx', args)).stdout);
}

describe("Nx's graph", () => {
  it('has a change to the shell tool affect only the services that offer or run tools', async () => {
    const affected = await affectedBy('libs/tools/src/workspace/shell.ts');
    expect(affected).toEqual(
      expect.arrayContaining(['run-executor', 'command-api', 'cli', 'test']),
    );
    expect(affected.filter((name) => /audit|billing|memory|projector/.test(name))).toEqual([]);
  });

  it("has a change to a provider's adapter leave the audit service alone", async () => {
    const affected = await affectedBy('libs/providers/src/anthropic/descriptor.ts');
    expect([affected.includes('run-executor'), affected.includes('audit-service')]).toEqual([
      true,
      false,
    ]);
  });
});
