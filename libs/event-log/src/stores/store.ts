import type { StoreBackend } from '@runnel/contracts';

export interface CounterOptions {
  by?: number;
  /** A count that would pass the threshold becomes `resetTo` instead. */
  bound?: { threshold: number; resetTo: number };
}

/** Gives the new value, or undefined to leave the old one. It may be called more than once. */
export type Change = (old: Uint8Array | undefined) => Uint8Array | undefined;

/** Bytes by key, for what lives beside the log. It is the same over every backend. */
export class Store {
  /** For a backend that cannot be watched. These listeners hear only of this process's writes. */
  private readonly listeners = new Set<(key: string) => void>();

  constructor(private readonly backend: StoreBackend) {}

  get(key: string): Promise<Uint8Array | undefined> {
    return this.backend.get(key);
  }

  async put(key: string, value: Uint8Array): Promise<void> {
    await this.update(key, () => value);
  }

  /** Reads and writes as one step, and says whether it wrote. */
  async update(key: string, change: Change): Promise<boolean> {
    const wrote = await this.backend.update(key, (old) => {
      const value: unknown = change(old);
      if (value === undefined || ArrayBuffer.isView(value)) return value as Uint8Array | undefined;
      throw new TypeError("A store's value must be a Uint8Array, such as Buffer.from(text).");
    });
    if (wrote) for (const listener of this.listeners) listener(key);
    return wrote;
  }

  async delete(key: string): Promise<void> {
    await this.backend.delete(key);
    for (const listener of this.listeners) listener(key);
  }

  /** The keys that start with `prefix`, sorted. */
  scan(prefix = ''): Promise<string[]> {
    return this.backend.scan(prefix);
  }

  /** Calls back soon after a key may have changed. Gives a function that stops the watching. */
  async watch(listener: (key: string) => void): Promise<() => void> {
    if (this.backend.watch) return this.backend.watch(listener);
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Resolves when every finished write is as durable as the backend can make it. */
  async flush(): Promise<void> {
    await this.backend.flush?.();
  }

  async close(): Promise<void> {
    this.listeners.clear();
    await this.backend.close?.();
  }

  putIfAbsent(key: string, value: Uint8Array): Promise<boolean> {
    return this.update(key, (old) => (old ? undefined : value));
  }

  async increment(key: string, { by = 1, bound }: CounterOptions = {}): Promise<number> {
    if (!Number.isSafeInteger(by)) throw new TypeError('by must be a whole number');
    let count = 0;
    await this.update(key, (old) => {
      count = (old ? Number(Buffer.from(old).toString()) : 0) + by;
      if (!Number.isSafeInteger(count)) throw new Error(`"${key}" does not hold a counter`);
      if (bound && count > bound.threshold) count = bound.resetTo;
      return Buffer.from(String(count));
    });
    return count;
  }
}
