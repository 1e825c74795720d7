import { TimeoutError } from '@nats-io/transport-node';

const SIZE = { least: 8, first: 32, most: 128 };
/** The window grows while answers come sooner than this, and shrinks while they come later. */
const TARGET_MS = 250;
/** After so long without an answer, the stream may be away, or no longer as quick as it was. */
const SILENCE_MS = 1000;
const PATIENCE_MS = 10_000;

/** Unlike after a time-out, it is certain that nothing was stored. */
export class NotSent extends Error {}

interface Waiter {
  since: number;
  follows: boolean;
  go: () => void;
  reject: (error: Error) => void;
}

/**
 * A stream flushes all the messages that have reached it, one by one, before it acknowledges or delivers any.
 * So on a slow disk a burst would time out, and reads with it. Only so many appends are under way, and the rest wait here, in order.
 */
export class AppendWindow {
  private size = SIZE.first;
  private underWay = 0;
  private answeredAt = -Infinity;
  private readonly waiting = new Set<Waiter>();

  /** One that `follows` was passed right after another, and is sent or refused together with it. */
  pass<Answer>(send: () => Promise<Answer>, follows = false): Promise<Answer> {
    if (performance.now() - this.answeredAt > SILENCE_MS)
      this.size = Math.min(this.size, SIZE.first);
    if (this.waiting.size === 0 && (follows || this.underWay < this.size)) return this.run(send);
    return new Promise((resolve, reject) => {
      const go = (): void => {
        resolve(this.run(send));
      };
      this.waiting.add({ since: performance.now(), follows, go, reject });
    });
  }

  private async run<Answer>(send: () => Promise<Answer>): Promise<Answer> {
    const sentAt = performance.now();
    let isSilent = false;
    this.underWay += 1;
    try {
      const answer = await send();
      this.answeredAt = performance.now();
      this.resize(this.answeredAt - sentAt);
      return answer;
    } catch (error) {
      if (error instanceof TimeoutError) {
        this.resize(Infinity);
        isSilent = performance.now() - this.answeredAt > SILENCE_MS;
      }
      throw error;
    } finally {
      this.underWay -= 1;
      this.admit(isSilent);
    }
  }

  private resize(tookMs: number): void {
    if (tookMs > TARGET_MS) this.size = Math.max(SIZE.least, this.size - 0.5);
    // A quick answer to a lone append says nothing about a larger window.
    else if (this.waiting.size > 0) this.size = Math.min(SIZE.most, this.size + 0.5);
  }

  /** When the stream is silent, those who wait time out as if they had been sent, and may try again as those do. */
  private admit(isSilent: boolean): void {
    let isLate = false;
    for (const waiter of this.waiting) {
      if (!waiter.follows) {
        isLate = performance.now() - waiter.since > (isSilent ? SILENCE_MS : PATIENCE_MS);
        if (!isLate && this.underWay >= this.size) return;
      }
      this.waiting.delete(waiter);
      if (!isLate) waiter.go();
      else
        waiter.reject(
          isSilent ? new TimeoutError() : new NotSent('too many appends wait for NATS'),
        );
    }
  }
}
