export interface CounterOptions {
  by?: number;
  /** A count that would pass the threshold becomes `resetTo` instead. */
  bound?: { threshold: number; resetTo: number };
}

/** Gives the new value, or undefined to leave the old one. It may be called more than once. */
export type Change = (old: Uint8Array | undefined) => Uint8Array | undefined;

/** Bytes by key, for what lives beside the log. */
export abstract class Store {
  abstract get(key: string): Promise<Uint8Array | undefined>;
  abstract put(key: string, value: Uint8Array): Promise<void>;
  /** Reads and writes as one step, and says whether it wrote. */
  abstract update(key: string, change: Change): Promise<boolean>;
  abstract delete(key: string): Promise<void>;
  /** The keys that start with `prefix`, sorted. */
  abstract scan(prefix: string): Promise<string[]>;
  /** Calls back soon after a key may have changed. Gives a function that stops it. */
  abstract watch(listener: (key: string) => void): Promise<() => void>;
  /** Resolves when every finished write is as durable as this adapter can make it. */
  abstract flush(): Promise<void>;
  abstract close(): Promise<void>;

  putIfAbsent(key: string, value: Uint8Array): Promise<boolean> {
    return this.update(key, (old) => (old ? undefined : value));
  }

  async increment(key: string, { by = 1, bound }: CounterOptions = {}): Promise<number> {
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
