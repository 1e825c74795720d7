import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { loadSettings } from '@runnel/server';
import { blocksOf, PAGES } from '../support/manual';
import { scratchFolder } from '../support/runnel';

const read = (page) => readFileSync(page, 'utf8');
const BLOCKS = PAGES.flatMap((page) => blocksOf(page).map((block) => ({ page, ...block })));
const folder = scratchFolder();
afterAll(() => rmSync(folder, { recursive: true }));

describe('the manual', () => {
  it('shows the answer to each command and program, or says why not', () => {
    const isSetUp = (code) => /^(export|npm|cp|curl .*\n.*> \w+\.json)/.test(code);
    const unchecked = BLOCKS.filter(
      ({ language, answer, file, note, code }) =>
        /^(sh|js|tsx?|http)$/.test(language) && !(answer ?? file ?? note ?? isSetUp(code)),
    );
    expect(unchecked.map(({ page, code }) => `${page}: ${code}`)).toEqual([]);
  });

  it.each(BLOCKS.filter(({ note }) => note?.startsWith('run by ')))(
    'has an example in $page that is $note',
    ({ page, code, note }) => {
      const asked = read(note.slice('run by '.length)).matchAll(
        /blockWith\(\s*'(.+?)',\s*'(.+?)'/g,
      );
      expect([...asked].some(([, from, text]) => from === page && code.includes(text))).toBe(true);
    },
  );

  it.each(
    BLOCKS.filter(
      ({ language, file = 'runnel.yaml' }) => language === 'yaml' && file === 'runnel.yaml',
    ),
  )('has a configuration that is valid in $page', ({ code }) => {
    const config = join(folder, 'runnel.yaml');
    writeFileSync(config, code);
    expect(loadSettings({ env: {}, config, needsKeys: false }).get().providers).not.toEqual({});
  });

  it('makes only strict tokens, as does the example app', () => {
    const codes = [...BLOCKS.map(({ code }) => code), read('examples/chat/server/main.ts')];
    const making = codes.filter((code) => /v1\/tokens|createRunnel.*tokenFor/s.test(code));
    expect([making.length > 2, making.filter((code) => !/strict"?: true/.test(code))]).toEqual([
      true,
      [],
    ]);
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
