import { hash } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { StoreBackend } from '@runnel/contracts';
import { KeyedQueue } from '../keyed-queue';
import type { Change } from './store';

/** Past this much that is not yet saved, a write waits for the disk. */
const MAX_UNSAVED_BYTES = 64 * 1024 * 1024;
const MAX_KEY_BYTES = 4096;

/** A file for each key, for one process. A file holds its key as a line of JSON, then its value. */
export class FileStore implements StoreBackend {
  /** Undefined marks a key that has been deleted. */
  private readonly unsaved = new Map<string, Uint8Array | undefined>();
  private unsavedBytes = 0;
  private readonly turns = new KeyedQueue();
  private readonly saves = new KeyedQueue();
  private timer: NodeJS.Timeout | undefined;

  private constructor(
    private readonly folder: string,
    private readonly autoSaveMs: number,
    private readonly keys: Set<string>,
  ) {}

  static async open(folder: string, autoSaveMs: number): Promise<FileStore> {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const keys = new Set<string>();
    for (const name of (await readdir(folder)).filter((one) => /^[\da-f]{64}$/.test(one))) {
      const file = await open(join(folder, name));
      const { buffer } = await file
        .read(Buffer.alloc(MAX_KEY_BYTES * 8))
        .finally(() => file.close());
      keys.add(JSON.parse(buffer.toString('utf8', 0, buffer.indexOf('\n'))) as string);
    }
    return new FileStore(folder, autoSaveMs, keys);
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.turns.run(key, () => this.read(key));
  }

  update(key: string, change: Change): Promise<boolean> {
    return this.turns.run(key, async () => {
      if (Buffer.byteLength(key) > MAX_KEY_BYTES)
        throw new Error(`a key has at most ${MAX_KEY_BYTES} bytes`);
      const value = change(await this.read(key));
      if (value) await this.write(key, Uint8Array.from(value));
      return value !== undefined;
    });
  }

  delete(key: string): Promise<void> {
    return this.turns.run(key, () => this.write(key, undefined));
  }

  scan(prefix: string): Promise<string[]> {
    return Promise.resolve([...this.keys].filter((key) => key.startsWith(prefix)).sort());
  }

  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return this.saves.run('all', () => this.save());
  }

  async close(): Promise<void> {
    await this.turns.idle();
    await this.flush();
  }

  private async read(key: string): Promise<Uint8Array | undefined> {
    if (!this.keys.has(key)) return undefined;
    const waiting = this.unsaved.get(key);
    if (waiting) return Uint8Array.from(waiting);
    const bytes = await readFile(this.fileOf(key));
    return bytes.subarray(bytes.indexOf('\n') + 1);
  }

  private async write(key: string, value: Uint8Array | undefined): Promise<void> {
    if (value) this.keys.add(key);
    else this.keys.delete(key);
    this.unsaved.set(key, value);
    this.unsavedBytes += key.length + (value?.length ?? 0);
    if (this.autoSaveMs === 0 || this.unsavedBytes > MAX_UNSAVED_BYTES) await this.flush();
    // What a timed save cannot write stays unsaved, and the next flush reports why.
    else
      this.timer ??= setTimeout(
        () => void this.flush().catch(() => undefined),
        this.autoSaveMs,
      ).unref();
  }

  private async save(): Promise<void> {
    if (this.unsaved.size === 0) return;
    const bytes = this.unsavedBytes;
    for (const [key, value] of [...this.unsaved]) {
      const file = this.fileOf(key);
      if (value) {
        await writeFile(`${file}.new`, [`${JSON.stringify(key)}\n`, value], {
          mode: 0o600,
          flush: true,
        });
        await rename(`${file}.new`, file);
      } else await rm(file, { force: true });
      if (this.unsaved.get(key) === value) this.unsaved.delete(key);
    }
    this.unsavedBytes -= bytes;
    const folder = await open(this.folder);
    await folder.sync().finally(() => folder.close());
  }

  private fileOf(key: string): string {
    return join(this.folder, hash('sha256', key));
  }
}
