import { readdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import type { Confinement } from './confine';

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const MAX_LISTED = 2000;
const MAX_SEARCHED = 50_000;
const MAX_MATCHES = 200;
const MAX_LINE_LENGTH = 300;

/** What the file tools do, on paths that the confinement has let through. */
export class Files {
  constructor(
    private readonly confinement: Confinement,
    private readonly ignored: readonly string[],
  ) {}

  async read(path: string): Promise<string> {
    const file = await this.confinement.open(path, false);
    try {
      if ((await file.stat()).size > MAX_FILE_BYTES)
        throw new Error(`The file is over ${MAX_FILE_BYTES} bytes.`);
      const bytes = await file.readFile();
      const text = bytes.toString();
      if (!bytes.equals(Buffer.from(text))) throw new Error('The file is not UTF-8 text.');
      return text;
    } finally {
      await file.close();
    }
  }

  async write(path: string, content: string): Promise<string> {
    const file = await this.confinement.open(path, true);
    try {
      await file.truncate();
      await file.writeFile(content);
    } finally {
      await file.close();
    }
    return `Wrote ${Buffer.byteLength(content)} bytes to ${path}.`;
  }

  async edit(path: string, oldText: string, newText: string, everywhere: boolean): Promise<string> {
    const pieces = (await this.read(path)).split(oldText);
    const count = pieces.length - 1;
    if (count === 0) throw new Error('old_text is not in the file.');
    if (count > 1 && !everywhere)
      throw new Error(
        `old_text is in the file ${count} times. Give more of it, or set replace_all.`,
      );
    if (count * newText.length > MAX_FILE_BYTES)
      throw new Error(`The file would be over ${MAX_FILE_BYTES} bytes.`);
    await this.write(path, pieces.join(newText));
    return `Made ${count} replacement${count > 1 ? 's' : ''} in ${path}.`;
  }

  async list(path: string, recursive: boolean): Promise<string> {
    const names: string[] = [];
    for await (const name of this.walk(await this.confinement.resolve(path), recursive)) {
      if (names.length === MAX_LISTED)
        return [...names, '[There are more. List a folder further down.]'].join('\n');
      names.push(name);
    }
    return names.join('\n') || '[The folder is empty.]';
  }

  async search(query: string, path: string, signal: AbortSignal): Promise<string> {
    const found = [] as string[];
    const wanted = query.toLowerCase();
    let searched = 0;
    for await (const name of this.walk(await this.confinement.resolve(path), true)) {
      signal.throwIfAborted();
      // Folders, binary files and links that lead outside are passed over.
      const lines = (await this.read(name).catch(() => '')).split('\n');
      for (const [at, line] of lines.entries()) {
        if (found.length >= MAX_MATCHES) break;
        if (line.toLowerCase().includes(wanted))
          found.push(`${name}:${at + 1}: ${line.slice(0, MAX_LINE_LENGTH).toWellFormed()}`);
      }
      if (found.length >= MAX_MATCHES || ++searched >= MAX_SEARCHED)
        return [...found, '[The search stopped here. Narrow it.]'].join('\n');
    }
    return found.join('\n') || '[Nothing matches.]';
  }

  /** Follows no link. A folder's name ends in a slash. */
  private async *walk(folder: string, recursive: boolean): AsyncGenerator<string> {
    const entries = await readdir(folder, { withFileTypes: true });
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (entry.name === '.git') continue;
      const path = join(folder, entry.name);
      yield relative(this.confinement.root, path) + (entry.isDirectory() ? '/' : '');
      if (recursive && entry.isDirectory() && !this.ignored.includes(entry.name))
        yield* this.walk(path, true);
    }
  }
}
