import type { ProviderHealth, Routing } from '@runnel/contracts';
import { JsonValues, type Logger, type Store } from '@runnel/event-log';
import type { SessionJournal } from '@runnel/sessions';
import type { Sticky } from '@runnel/sessions/domain';
import { LRUCache } from 'lru-cache';
import {
  afterFailure,
  claimProbe,
  healthView,
  HEALTHY,
  type CallFailure,
  type Health,
} from './domain/health';
import { healthKeyOf } from './own-config';

const RELOAD_MS = 60_000;
/** Longer than any back-off, `Retry-After` or stickiness can last. */
const FORGET_AFTER_MS = 2 * 86_400_000;

/** Provider health and sticky keys, in the `routing` store. Reading health costs no round trip. */
export class HealthBook {
  private readonly copy = new LRUCache<string, Health>({ max: 10_000 });
  private readonly listeners = new Set<() => void>();
  private stop: (() => void) | undefined;

  constructor(
    private readonly store: () => Promise<Store>,
    private readonly logger: Logger,
  ) {}

  /** Loads the copy, and keeps it current until `close`. */
  async follow(): Promise<void> {
    const stopWatching = await (
      await this.store()
    ).watch((key) => {
      if (key.startsWith('health/')) void this.quietly(() => this.fetch(key));
    });
    await this.reload();
    // A change can be missed while the broker is away. This is also the sweeper of old entries.
    const timer = setInterval(() => void this.quietly(() => this.reload()), RELOAD_MS).unref();
    this.stop = () => {
      stopWatching();
      clearInterval(timer);
    };
  }

  close(): void {
    this.stop?.();
  }

  of(key: string): Health {
    return this.copy.get(key) ?? HEALTHY;
  }

  async fetch(key: string): Promise<Health> {
    return this.keep(key, await new JsonValues<Health>(await this.store()).get(key));
  }

  /** A provider's health as it is stored now; for a session, under any access of its own. */
  async viewOf(id: string, routing: Routing, journal?: SessionJournal): Promise<ProviderHealth> {
    const key = healthKeyOf(id, journal && { ref: journal.ref, runtime: journal.state.runtime });
    return healthView(await this.fetch(key), routing, Date.now());
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async failed(key: string, failure: CallFailure): Promise<void> {
    this.keep(key, afterFailure(this.of(key), failure));
    await this.quietly(() => this.change(key, (health) => afterFailure(health, failure)));
  }

  async succeeded(key: string): Promise<void> {
    if (!this.copy.has(key)) return;
    this.keep(key, undefined);
    await this.quietly(() => this.change(key, () => HEALTHY));
  }

  /** Whether this caller, of all in every executor, may make the half-open breaker's one call. */
  async claimProbe(key: string, routing: Routing, leaseMs: number): Promise<boolean> {
    let won = false;
    await this.change(key, (health) => {
      const claimed = claimProbe(health, routing, Date.now(), leaseMs);
      won = claimed !== undefined;
      return claimed ?? health;
    });
    return won;
  }

  /** For a probe that told nothing, such as one that was cancelled. */
  async returnProbe(key: string): Promise<void> {
    await this.quietly(() => this.change(key, (health) => ({ ...health, probeUntil: 0 })));
  }

  async sticky(key: string): Promise<Sticky | undefined> {
    return this.quietly(async () =>
      new JsonValues<Sticky>(await this.store()).get(`sticky/${key}`),
    );
  }

  async stick(key: string, sticky: Sticky): Promise<void> {
    await this.quietly(async () =>
      new JsonValues<Sticky>(await this.store()).update(`sticky/${key}`, () => sticky),
    );
  }

  private async change(key: string, change: (health: Health) => Health): Promise<void> {
    this.keep(
      key,
      await new JsonValues<Health>(await this.store()).update(key, (old) => change(old ?? HEALTHY)),
    );
  }

  private keep(key: string, health: Health | undefined): Health {
    if (health?.failures) this.copy.set(key, health);
    else this.copy.delete(key);
    for (const listener of this.listeners) listener();
    return health ?? HEALTHY;
  }

  private async reload(): Promise<void> {
    const store = await this.store();
    const sweeps = this.stop !== undefined && Math.random() < RELOAD_MS / 3_600_000;
    const values = new JsonValues<Health | Sticky>(store);
    for (const key of await store.scan(sweeps ? '' : 'health/')) {
      const value = await values.get(key);
      if (value && 'failures' in value) this.keep(key, value);
      const age = Date.now() - (value && 'at' in value ? value.at : (value?.failedAt ?? 0));
      if (sweeps && age > FORGET_AFTER_MS) await store.delete(key);
    }
  }

  /** Routing goes on by what this process knows when the store does not answer. */
  private async quietly<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await work();
    } catch (error) {
      this.logger.warn({ err: error }, 'cannot reach the routing store');
      return undefined;
    }
  }
}
