import { RunnelError } from '@runnel/contracts';
import { Store, type Change } from './store';

/** Lives and dies with one process. */
export class MemoryStore extends Store {
  private readonly values = new Map<string, Uint8Array>();
  private readonly listeners = new Set<(key: string) => void>();
  private bytes = 0;

  constructor(private readonly maxBytes = 1024 * 1024 * 1024) {
    super();
  }

  get(key: string): Promise<Uint8Array | undefined> {
    const value = this.values.get(key);
    return Promise.resolve(value && Uint8Array.from(value));
  }

  async put(key: string, value: Uint8Array): Promise<void> {
    await this.update(key, () => value);
  }

  update(key: string, change: Change): Promise<boolean> {
    return Promise.try(() => {
      const value = change(this.values.get(key));
      if (value) this.write(key, Uint8Array.from(value));
      return value !== undefined;
    });
  }

  delete(key: string): Promise<void> {
    this.write(key, undefined);
    return Promise.resolve();
  }

  scan(prefix: string): Promise<string[]> {
    return Promise.resolve([...this.values.keys()].filter((key) => key.startsWith(prefix)).sort());
  }

  watch(listener: (key: string) => void): Promise<() => void> {
    this.listeners.add(listener);
    return Promise.resolve(() => this.listeners.delete(listener));
  }

  flush(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    this.listeners.clear();
    return Promise.resolve();
  }

  private write(key: string, value: Uint8Array | undefined): void {
    const bytes = this.bytes - (this.values.get(key)?.length ?? 0) + (value?.length ?? 0);
    if (bytes > this.maxBytes) {
      throw new RunnelError('storage_full', 'A memory store is full. Raise its max_bytes.');
    }
    this.bytes = bytes;
    if (value) this.values.set(key, value);
    else this.values.delete(key);
    for (const listener of this.listeners) listener(key);
  }
}
