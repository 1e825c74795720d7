import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { cli, minimalEnv } from '../support/runnel';
import { useSystem } from '../support/system';

const PAGES = [
  'README.md',
  ...readdirSync('docs', { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];
const read = (page) => readFileSync(page, 'utf8');
const examples = (language, wanted) =>
  PAGES.flatMap((page) =>
    Array.from(
      read(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')),
      ([, code]) => [page, code],
    ),
  ).filter(([, code]) => wanted.test(code));

describe('the manual', () => {
  const system = useSystem();
  const run = (...command) => {
    const { url: URL, api_key: KEY, grpc: GRPC } = system.runnel.info;
    return promisify(execFile)(command[0], command.slice(1), {
      env: minimalEnv({ URL, KEY, GRPC }),
    });
  };

  it.each(examples('sh', /\$(URL|GRPC)/))('has requests that work in %s', async (_page, code) => {
    const { stdout } = await run(
      'bash',
      '-ec',
      `curl() { command curl --fail-with-body "$@"; }\n${code}`,
    );
    expect(stdout).not.toBe('');
  });

  it.each(examples('js', /process\.env\.URL/))(
    'has a program that works in %s',
    async (_page, code) => {
      expect((await run(process.execPath, '--input-type=module', '-e', code)).stdout).toContain(
        'You said',
      );
    },
  );

  it.each(examples('yaml', /./))('has a configuration that is valid in %s', async (_page, code) => {
    const file = join(system.runnel.folder, 'example.yaml');
    writeFileSync(file, code);
    expect(await cli(['config', '--config', file])).toMatchObject({ code: 0, stderr: '' });
  });

  it.each(PAGES)('links to what exists in %s', (page) => {
    const anchorsOf = (file) =>
      Array.from(read(file).matchAll(/^#+ (.*)/gm), ([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    const broken = Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)).filter(
      ([, path, anchor]) => {
        const file = path ? join(dirname(page), path) : page;
        return !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
      },
    );
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});
