import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, it } from '@jest/globals';
import { minimalEnv, scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';

const folder = scratchFolder();
afterAll(() => rmSync(folder, { recursive: true, force: true }));

// Without the checkout's own Node, as on a user's machine.
const PATH = process.env.PATH.split(':')
  .filter((entry) => !entry.includes('node_modules'))
  .join(':');
const env = minimalEnv({ ...JSON.parse(process.env.RUNNEL_TEST_NPM_ENV), PATH });
const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env })).stdout;

async function installPacked(source, name) {
  const project = join(folder, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{"type":"module"}');
  const tarball = (await run(source, 'npm', 'pack', '--silent', '--pack-destination', folder))
    .trim()
    .split('\n')
    .at(-1);
  await run(
    project,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    join(folder, tarball),
  );
  return project;
}

describe('the packed packages, outside the checkout', () => {
  const system = useSystem();

  it('runnel-server runs a chat', async () => {
    // A copy without scripts, since packing the checkout itself would run its `prepare`.
    const source = join(folder, 'source');
    const { scripts: _scripts, ...manifest } = JSON.parse(readFileSync('package.json', 'utf8'));
    for (const path of [
      ...manifest.files,
      ...manifest.bundleDependencies.map((name) => `node_modules/${name}`),
    ])
      cpSync(path, join(source, path), { recursive: true });
    writeFileSync(join(source, 'package.json'), JSON.stringify(manifest));
    const project = await installPacked(source, 'server');
    expect(await run(project, 'node_modules/.bin/runnel', 'chat', 'Packed', '--ephemeral')).toMatch(
      /^Packed\n\n\(This is echo/,
    );
  }, 300_000);

  it('runnel-client has types, needs nothing else, and streams an answer', async () => {
    const project = await installPacked('libs/client', 'client');
    const program = `import { createClient } from 'runnel-client';
      const client = createClient({ url: '${system.api.url}', key: '${system.api.key}' });
      for await (const event of client.stream(await client.runOnce({ input: 'Packed' }))) {
        if (event.type === 'run.completed') console.log(event.data.output.text);
      }`;
    const check = (source) => {
      writeFileSync(join(project, 'use.ts'), source);
      return run(
        project,
        process.execPath,
        resolve('node_modules/typescript/bin/tsc'),
        '--strict',
        '--module',
        'nodenext',
        '--target',
        'es2022',
        'use.ts',
      );
    };
    await expect(check(program.replace('input:', 'imput:'))).rejects.toMatchObject({
      stdout: expect.stringContaining('imput'),
    });
    await check(program);
    expect(await run(project, 'node', 'use.js')).toBe('You said: Packed\n');
    expect(
      readFileSync(join(project, 'node_modules/runnel-client/dist/index.js'), 'utf8'),
    ).not.toMatch(/^import |require\(|process\./m);
  }, 300_000);
});
