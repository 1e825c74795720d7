import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { JsonStrictValidator } from '@cyclonedx/cyclonedx-library/Validation';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { blockWith } from '../support/manual';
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

const typeCheck = (project, ...files) =>
  run(
    project,
    process.execPath,
    resolve('node_modules/typescript/bin/tsc'),
    ...'--strict --module nodenext --target es2022'.split(' '),
    ...files,
  );

/** Each tool exits with 1 at a fault. */
async function checkPackage(tarball) {
  const tool = (name, ...args) => run('.', process.execPath, `node_modules/.bin/${name}`, ...args);
  expect(await tool('publint', 'run', tarball, '--strict')).toContain('publint');
  expect(await tool('attw', tarball, '--profile', 'esm-only', '--entrypoints', '.')).toContain(
    '(ESM)',
  );
}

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

  let server;
  let tarball;
  beforeAll(async () => {
    // A copy without scripts, since packing the checkout itself would run its `prepare`.
    const source = join(folder, 'source');
    const { scripts: _scripts, ...manifest } = JSON.parse(readFileSync('package.json', 'utf8'));
    for (const path of [
      ...manifest.files,
      ...manifest.bundleDependencies.map((name) => `node_modules/${name}`),
    ])
      cpSync(path, join(source, path), { recursive: true });
    writeFileSync(join(source, 'package.json'), JSON.stringify(manifest));
    server = await installPacked(source, 'server');
    tarball = join(folder, `${manifest.name}-${manifest.version}.tgz`);
  }, 300_000);

  const shipped = (path) =>
    readFileSync(join(server, 'node_modules/runnel-server/dist', path), 'utf8');

  it('runnel-server runs a chat', async () => {
    expect(await run(server, 'node_modules/.bin/runnel', 'chat', 'Packed', '--ephemeral')).toMatch(
      /^Packed\n\n\(This is echo/,
    );
  });

  it("runnel-server type-checks and runs the manual's program, whose own tool waits for an approval", async () => {
    const { code: example } = blockWith('docs/extending.md', 'await createRunnel(');
    const program = example.replace(
      /\{ type: 'anthropic'.*?\}/,
      JSON.stringify(system.provider.config()),
    );
    writeFileSync(join(server, 'wrong.ts'), program.replace('({ order }', '({ odrer: order }'));
    writeFileSync(
      join(server, 'app.ts'),
      `${program}export const typed: import('runnel-server').Client = client;`,
    );
    const { stdout } = await typeCheck(server, 'app.ts', 'wrong.ts').catch((error) => error);
    expect(stdout).toMatch(/^wrong\.ts.*odrer.*\n$/);
    system.provider.script(
      (call) => call.tool('refund', { order: 'A1' }).finish(),
      (call) => call.text(call.results.join()).finish(),
    );
    expect(await run(server, 'npx', 'node', 'app.js')).toBe('Refunded A1 to ann.\n');
  }, 120_000);

  it('runnel-server runs two instances in one process, with their own settings and stores', async () => {
    cpSync('test/support/two-instances.js', join(server, 'two.js'));
    const options = {
      cwd: server,
      env: { ...env, PROVIDER: JSON.stringify(system.provider.config()) },
    };
    const { stdout, stderr } = await promisify(execFile)(process.execPath, ['two.js'], options);
    expect([JSON.parse(stdout), stderr]).toEqual([
      {
        addedByImport: [],
        providers: ['main', 'echo'],
        statuses: [200, 401, 401],
        overridden: ['feature_disabled', 'none'],
        counts: [1, 2, 1, 3],
        refusals: [
          'invalid_adapter',
          'It is down.',
          'prot is not a known field; did you mean "port"?',
          'providers is a setting, so it belongs in config',
          'free it, or choose another with the option grpcPort',
          'config.limits.body_bytes must be a number',
          'tools.odd.inputSchema is not usable: its "type" must be "object"',
        ],
        afterStop: 'completed',
      },
      '',
    ]);
    expect(system.provider.calls.map(({ headers }) => headers['x-scope'])).toEqual([
      undefined,
      'own',
      undefined,
    ]);
  }, 120_000);

  it('runnel-server passes publint and attw', () => checkPackage(tarball));

  it.each(['server', 'console'])(
    'runnel-server has a bill for its %s, all of it under production dependencies and with a notice',
    async (part) => {
      const text = shipped(`sbom/${part}.cdx.json`);
      expect(await new JsonStrictValidator('1.6').validate(text)).toBeNull();
      const notices = shipped('THIRD-PARTY-NOTICES.txt');
      const production = Object.entries(
        JSON.parse(readFileSync('package-lock.json', 'utf8')).packages,
      )
        .filter(([, { dev }]) => !dev)
        .map(([path, { version }]) => `${path.split('node_modules/').at(-1)}@${version}`);
      const components = JSON.parse(text)
        .components.filter(({ name }) => !name.startsWith('runnel-'))
        .map((one) => ({ ...one, name: [one.group, one.name].filter(Boolean).join('/') }));
      expect(components.map(({ name }) => name)).toContain(part === 'server' ? 'fastify' : 'react');
      expect(
        components
          .map(({ name, version }) => `${name}@${version}`)
          .filter((id) => !production.includes(id)),
      ).toEqual([]);
      const bundled = components.filter(
        ({ properties = [] }) => !properties.some(({ name }) => name === 'runnel:delivery'),
      );
      expect(
        bundled.filter(
          ({ name, version }) => !notices.includes(`Name: ${name}\nVersion: ${version}\n`),
        ),
      ).toEqual([]);
    },
  );

  it('runnel-client has types, needs nothing else, and streams an answer', async () => {
    const project = await installPacked('libs/client', 'client');
    await checkPackage(
      join(
        folder,
        readdirSync(folder).find((name) => name.startsWith('runnel-client-')),
      ),
    );
    const program = `import { createClient } from 'runnel-client';
      const client = createClient({ url: '${system.api.url}', key: '${system.api.key}' });
      for await (const event of client.stream(await client.runOnce({ input: 'Packed' }))) {
        if (event.type === 'run.completed') console.log(event.data.output.text);
      }`;
    const check = (source) => {
      writeFileSync(join(project, 'use.ts'), source);
      return typeCheck(project, 'use.ts');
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
