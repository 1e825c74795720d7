import { LRUCache } from 'lru-cache';

/** One stored message. */
export interface LogRecord {
  /** The message's sequence in the whole stream. */
  position: number;
  json: string;
}

/** A stored message on its way to a handler. */
export interface Delivered extends LogRecord {
  subject: string;
}

/** Longer than any projection lingers, and too short to outlive a purge or a restore. */
const MAX_AGE_MS = 1000;

/** What the log has just acknowledged to this process, which its projections need not read back. */
export class RecentAppends {
  private readonly records = new LRUCache<number, Delivered>({
    max: 2048,
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: ({ json }) => json.length,
    ttl: MAX_AGE_MS,
  });

  add(record: Delivered): void {
    this.records.set(record.position, record);
  }

  /** The records that follow a position without a hole. Another process's append makes a hole. */
  after(position: number, atMost: number): Delivered[] {
    const found: Delivered[] = [];
    while (found.length < atMost) {
      const record = this.records.peek(position + found.length + 1);
      if (!record) break;
      found.push(record);
    }
    return found;
  }

  clear(): void {
    this.records.clear();
  }
}
