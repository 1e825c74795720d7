import { TimeoutError } from '@nats-io/transport-node';

const SIZE = { least: 8, first: 32, most: 128 };
/** The window grows while answers come sooner than this, and shrinks while they come later. */
const TARGET_MS = 250;
const PATIENCE_MS = 10_000;
/** While the stream does not answer at all, a caller should hear so about as soon as if it had been sent. */
const SILENT_PATIENCE_MS = 1000;

interface Waiter {
  since: number;
  go: () => void;
  giveUp: () => void;
}

/**
 * A stream flushes all the messages that have reached it, one by one, before it acknowledges or delivers any.
 * So on a slow disk a burst would time out, and reads with it. Only so many appends are under way, and the rest wait here, in order.
 */
export class AppendWindow {
  private size = SIZE.first;
  private underWay = 0;
  private readonly waiting = new Set<Waiter>();

  pass<Answer>(send: () => Promise<Answer>): Promise<Answer> {
    if (this.underWay < this.size && this.waiting.size === 0) return this.run(send);
    return new Promise((resolve, reject) => {
      this.waiting.add({
        since: performance.now(),
        go: () => {
          resolve(this.run(send));
        },
        giveUp: () => {
          reject(new Error('too many appends wait for NATS'));
        },
      });
    });
  }

  private async run<Answer>(send: () => Promise<Answer>): Promise<Answer> {
    const sentAt = performance.now();
    let patienceMs = PATIENCE_MS;
    this.underWay += 1;
    try {
      const answer = await send();
      this.resize(performance.now() - sentAt);
      return answer;
    } catch (error) {
      if (error instanceof TimeoutError) {
        this.resize(Infinity);
        patienceMs = SILENT_PATIENCE_MS;
      }
      throw error;
    } finally {
      this.underWay -= 1;
      this.admit(patienceMs);
    }
  }

  private resize(tookMs: number): void {
    if (tookMs > TARGET_MS) this.size = Math.max(SIZE.least, this.size - 0.5);
    // A quick answer to a lone append says nothing about a larger window.
    else if (this.waiting.size > 0) this.size = Math.min(SIZE.most, this.size + 0.5);
  }

  private admit(patienceMs: number): void {
    for (const waiter of this.waiting) {
      const isLate = performance.now() - waiter.since > patienceMs;
      if (!isLate && this.underWay >= this.size) return;
      this.waiting.delete(waiter);
      if (isLate) waiter.giveUp();
      else waiter.go();
    }
  }
}
