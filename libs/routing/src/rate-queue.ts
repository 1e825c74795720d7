import { LRUCache } from 'lru-cache';

/** A run that waits for a provider's rate limit. */
export interface Waiter {
  /** Its tenant, or its user. Parties take turns, so that one with many runs starves no other. */
  party: string;
  /** When it first asked. Within a party, the earliest goes first. */
  since: number;
  /** Until when its back-off holds it. */
  readyAt(): number;
  go(): void;
}

const FIRST_GAP_MS = 100;
const MAX_GAP_MS = 10_000;
const WIDEN = 1.4;
/** The gap narrows faster the longer no call is refused, so that a limit that has gone is soon forgotten. */
const NARROW = 0.0005;
const JITTER = 0.2;
const CLOSING_GAP_MS = 2;
const CLOSING_MS = 60_000;
/** How often a queue looks again while every run in it is backed off. */
const LOOK_MS = 250;
const MAX_PARTIES = 10_000;

/**
 * Lets runs through to a rate-limited account one at a time. The limit is not known, so the gap
 * widens at each refusal and narrows while there is none.
 */
export class RateQueue {
  private readonly waiters = new Set<Waiter>();
  private readonly turns = new LRUCache<string, number>({ max: MAX_PARTIES });
  /** The parties that have been refused, and have had no answer since. */
  private readonly refused = new LRUCache<string, true>({ max: MAX_PARTIES });
  private gapMs = FIRST_GAP_MS;
  private streak = 0;
  private refusedAt = Date.now();
  private nextAt = 0;
  private timer: NodeJS.Timeout | undefined;

  get isOpen(): boolean {
    const isNeeded = this.gapMs > CLOSING_GAP_MS && Date.now() - this.refusedAt < CLOSING_MS;
    return isNeeded || this.waiters.size > 0;
  }

  /** About how long a new run would wait. */
  get delayMs(): number {
    return this.waiters.size * this.gapMs;
  }

  /** Gives the function that leaves the queue. */
  join(waiter: Waiter): () => void {
    this.waiters.add(waiter);
    if (!this.timer || this.nextAt <= Date.now()) this.schedule(this.nextAt - Date.now());
    return () => this.waiters.delete(waiter);
  }

  noteRefusal(party: string, startedAt: number): void {
    this.turns.set(party, Math.max(0, (this.turns.get(party) ?? 0) - 1));
    // Calls that were in flight together met one limit, and a party that never gets through shows nothing of the rate.
    const isNews = startedAt >= this.refusedAt && !this.refused.has(party);
    this.refused.set(party, true);
    if (!isNews) return;
    this.gapMs = Math.min(MAX_GAP_MS, this.gapMs * WIDEN);
    this.refusedAt = Date.now();
    this.streak = 0;
  }

  noteAnswer(party: string): void {
    this.refused.delete(party);
  }

  private schedule(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(this.letOneThrough, Math.max(0, delayMs)).unref();
  }

  private readonly letOneThrough = (): void => {
    this.timer = undefined;
    const now = Date.now();
    const turnsOf = ({ party }: Waiter): number => this.turns.peek(party) ?? 0;
    let first: Waiter | undefined;
    let soonest = now + LOOK_MS;
    for (const waiter of this.waiters) {
      if (first && (turnsOf(waiter) - turnsOf(first) || waiter.since - first.since) >= 0) continue;
      const readyAt = waiter.readyAt();
      if (readyAt <= now) first = waiter;
      else soonest = Math.min(soonest, readyAt);
    }
    if (first) {
      this.waiters.delete(first);
      this.turns.set(first.party, turnsOf(first) + 1);
      this.gapMs *= 1 - Math.min(0.5, NARROW * ++this.streak);
      this.nextAt = now + this.gapMs * (1 + JITTER * (Math.random() - 0.5));
      first.go();
    }
    // The jitter keeps executors whose back-offs end together from calling together.
    if (this.waiters.size > 0)
      this.schedule((first ? this.nextAt : soonest + Math.random() * JITTER * this.gapMs) - now);
  };
}
