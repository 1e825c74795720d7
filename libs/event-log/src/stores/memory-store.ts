import { RunnelError, type StoreBackend } from '@runnel/contracts';
import type { Change } from './store';

/** Lives and dies with one process. */
export class MemoryStore implements StoreBackend {
  private readonly values = new Map<string, Uint8Array>();
  private bytes = 0;

  constructor(private readonly maxBytes = 1024 * 1024 * 1024) {}

  get(key: string): Promise<Uint8Array | undefined> {
    const value = this.values.get(key);
    return Promise.resolve(value && Uint8Array.from(value));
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

  private write(key: string, value: Uint8Array | undefined): void {
    const bytes = this.bytes - (this.values.get(key)?.length ?? 0) + (value?.length ?? 0);
    if (bytes > this.maxBytes) {
      throw new RunnelError('storage_full', 'A memory store is full. Raise its max_bytes.');
    }
    this.bytes = bytes;
    if (value) this.values.set(key, value);
    else this.values.delete(key);
  }
}
