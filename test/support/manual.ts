import { spawn } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from '@jest/globals';
import { freePort, signal } from '@runnel/embedded';
import { seedDataFolder } from './postgres';
import { BIN, isAlive, minimalEnv, scratchFolder } from './runnel';
import { until } from './until';

export const PAGES = [
  'README.md',
  ...readdirSync('docs', { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

const BLOCK = /^(?:<!-- (.*) -->\n\n)?```(\w+)\n([^]*?)^```(?:\n\n```(json|text)\n([^]*?)^```)?/gm;

/** A page's code, each block with the comment before it and the answer that directly follows it. */
export function blocksOf(page) {
  return Array.from(readFileSync(page, 'utf8').matchAll(BLOCK), (match) => {
    const [, note, language, code, format, answer] = match;
    const file = /^(?:\/\/|#|<!--) ([\w.]+\.\w+)(?: -->)?\n/.exec(code)?.[1];
    const isRun = (note ?? 'keeps running') === 'keeps running';
    return { note, language, code, format, answer, file, isRun, at: match.index };
  });
}

/** The block of a page that holds this text. */
export function blockWith(page, text) {
  const block = blocksOf(page).find(({ code }) => code.includes(text));
  if (!block) throw new Error(`${page} has no example with ${text}`);
  return block;
}

const pattern = (text) =>
  text
    .split('…')
    .map((piece) => piece.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'))
    .join('[^]*');

/** JSON must be the same, and a text's lines must all be there, in their order. `…` matches anything. */
function expectAnswer(output, { format, answer }) {
  if (format === 'json') {
    const loosely = (_key, value) =>
      typeof value === 'string' ? expect.stringMatching(`^${pattern(value)}$`) : value;
    return expect(JSON.parse(output)).toEqual(JSON.parse(answer, loosely));
  }
  const lines = answer.split('\n').filter(Boolean);
  const each = lines.map((line) => `^${pattern(line).replaceAll('[^]*', '.*')} *$`);
  expect(output).toMatch(new RegExp(each.join('[^]*'), 'm'));
}

/** A reader at a terminal in an empty folder. The manual's ports become free ones, and its packages are the checkout's. */
export class Reader {
  folder = scratchFolder();
  #output = '';
  #ports = {};
  #shell;

  static async sitDown() {
    const reader = new Reader();
    await reader.#prepare();
    return reader;
  }

  async #prepare() {
    for (const port of [8470, 8471, 3000])
      do this.#ports[port] = await freePort();
      while (new Set(Object.values(this.#ports)).size < Object.keys(this.#ports).length);
    const packages = join(this.folder, 'node_modules');
    mkdirSync(packages);
    for (const name of ['openai', 'ai', 'nats', '@grpc', '@ai-sdk', 'standardwebhooks', 'undici'])
      symlinkSync(resolve('node_modules', name), join(packages, name));
    symlinkSync(resolve('test/clients/node_modules/@ag-ui'), join(packages, '@ag-ui'));
    symlinkSync(resolve('.'), join(packages, 'runnel-server'));
    const options = { cwd: this.folder, env: minimalEnv(), detached: true };
    this.#shell = spawn('bash', ['-e', '-o', 'pipefail'], options);
    for (const stream of [this.#shell.stdout, this.#shell.stderr])
      stream.setEncoding('utf8').on('data', (text) => (this.#output += text));
    await this.type(`
      node() { '${process.execPath}' "$@"; }
      runnel() { node '${BIN}' "$@" $([ "$1" != up ] || echo --port 8470 --grpc-port 8471); }
      npm() { [ "$1" != root ] || echo '${packages}'; }
      npx() { case $1 in node) node "\${@:2}";; *) node '${resolve('node_modules/.bin/buf')}' "\${@:2}";; esac; }`);
  }

  here(text) {
    const onLoopback = text.replaceAll('https://app.example.com', 'http://127.0.0.1:3000');
    return onLoopback.replace(/\b(8470|8471|3000)\b/g, (port) => this.#ports[port]);
  }

  /** Gives what was printed. A command that fails ends the shell. */
  async type(code) {
    const from = this.#output.length;
    this.#shell.stdin.write(`{\n${this.here(code)}\n} < /dev/null 2>&1\necho "<done>"\n`);
    const isOver = () => this.#output.includes('<done>', from) || this.#shell.exitCode !== null;
    await until(isOver, code, 60_000);
    const printed = this.#output.slice(from);
    if (this.#shell.exitCode !== null) throw new Error(`This failed:\n${code}\n${printed}`);
    return printed.replace('<done>\n', '');
  }

  async follow(block) {
    const { code, file, language, note } = block;
    const wanted = { ...block, answer: block.answer && this.here(block.answer) };
    if (file) return writeFileSync(join(this.folder, file), this.here(code));
    if (note === 'keeps running') {
      const log = `${block.at}-${code.split(' ')[0]}.log`;
      await this.type(`(${code.trim()}) > ${log} 2>&1 &`);
      const printed = () => readFileSync(join(this.folder, log), 'utf8');
      return until(() => (expectAnswer(printed(), wanted), true), code, 60_000);
    }
    if (language === 'js') writeFileSync(join(this.folder, 'example.mjs'), this.here(code));
    const output = await this.type(language === 'js' ? 'node example.mjs' : code);
    if (wanted.answer) expectAnswer(output, wanted);
  }

  /** Does as the guides' first page says. */
  async startRunnel() {
    const [up, variables] = blocksOf('docs/guides/README.md').filter(({ isRun }) => isRun);
    await seedDataFolder(join(this.folder, '.runnel'));
    await this.follow(up);
    await this.follow(variables);
    this.pid = Number(await this.type('jq .pid .runnel/running.json'));
  }

  async leave() {
    const pid = this.pid ?? (await this.type('jq .pid .runnel/running.json').catch(() => 0));
    signal(-this.#shell.pid, 'SIGTERM');
    await until(() => !Number(pid) || !isAlive(Number(pid)), 'Runnel to stop');
    rmSync(this.folder, { recursive: true, force: true });
  }
}
