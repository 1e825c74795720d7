import { LRUCache } from 'lru-cache';

/** Resources that will hardly be read again get a cache of their own, of this share of the other's size. */
const SPENT_SHARE = 1 / 8;

/** About what a folded resource takes on the heap: its events as objects, and its own maps and sets. */
const heapBytes = (textBytes: number): number => 2 * textBytes + 8192;

/** Holds the journals that were used last. A flood of spent ones pushes no other out. */
export class JournalCache<Journal extends { bytes: number }> {
  private readonly open: LRUCache<string, Journal>;
  private readonly spent: LRUCache<string, Journal>;

  constructor(bytes: number) {
    this.open = new LRUCache({ maxSize: bytes });
    this.spent = new LRUCache({ maxSize: Math.ceil(bytes * SPENT_SHARE) });
  }

  get(key: string): Journal | undefined {
    return this.open.get(key) ?? this.spent.get(key);
  }

  set(key: string, journal: Journal, isSpent: boolean): void {
    // A cache keeps an entry's first size, so a grown journal has to go in anew.
    this.open.delete(key);
    this.spent.delete(key);
    const size = heapBytes(journal.bytes);
    const cache = isSpent && size <= this.spent.maxSize / 8 ? this.spent : this.open;
    // A journal that is larger than the cache still gets half of it, or each request would read it anew.
    cache.set(key, journal, { size: Math.min(size, Math.ceil(cache.maxSize / 2)) });
  }
}
