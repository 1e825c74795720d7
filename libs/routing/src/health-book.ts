import type { ProviderHealth, Routing } from '@runnel/contracts';
import { JsonValues, type Logger, type Store } from '@runnel/event-log';
import type { Session, Sticky } from '@runnel/sessions/domain';
import { LRUCache } from 'lru-cache';
import {
  afterWitness,
  lastFailureOf,
  withCallersFailure,
  withSuccess,
  worstOf,
  type HealthRecord,
} from './domain/evidence';
import { claimProbe, healthView, HEALTHY, type CallFailure, type Health } from './domain/health';
import { healthKeysOf, type HealthKeys } from './health-keys';

const RELOAD_MS = 60_000;
/** Longer than any back-off, `Retry-After` or stickiness can last. */
const FORGET_AFTER_MS = 2 * 86_400_000;

/** One of the healths that bind a caller, and where it is kept. */
export interface Level {
  key: string;
  caller?: string;
  health: Health;
}

/** Provider health and sticky keys, in the `routing` store. Reading health costs no round trip. */
export class HealthBook {
  private readonly copy = new LRUCache<string, HealthRecord>({ max: 10_000 });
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

  /** The health that holds a caller back longest: everyone's, its tenant's or its own. */
  of({ shared, own, caller }: HealthKeys, routing: Routing): Level {
    const record = this.recordOf(own);
    const tenants: Level = { key: own, health: record };
    const callers =
      caller === undefined
        ? []
        : [{ key: own, caller, health: record.callers?.[caller] ?? HEALTHY }];
    const levels: [Level, ...Level[]] =
      shared === undefined
        ? [tenants, ...callers]
        : [{ key: shared, health: this.recordOf(shared) }, tenants, ...callers];
    return worstOf(levels, routing);
  }

  /** A provider's health as it is stored now, for a tenant or for one of its sessions. */
  async viewOf(
    id: string,
    routing: Routing,
    tenant: string,
    session?: Session,
  ): Promise<ProviderHealth> {
    const keys = healthKeysOf(id, tenant, session);
    await Promise.all([keys.shared ?? [], keys.own].flat().map((key) => this.fetch(key)));
    return healthView(this.of(keys, routing).health, routing, Date.now());
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async failed(
    { shared, own, tenant, caller = '', isUser }: HealthKeys,
    failure: CallFailure,
  ): Promise<void> {
    let isEvidence = false;
    await this.change(own, (old) => {
      const { record, counted } = afterWitness(
        withCallersFailure(old, caller, failure),
        caller,
        failure,
        !isUser,
      );
      isEvidence = counted;
      return record;
    });
    if (shared !== undefined && (isEvidence as boolean))
      await this.change(shared, (old) => afterWitness(old, tenant, failure, false).record);
  }

  async succeeded({ shared, own, caller }: HealthKeys): Promise<void> {
    const now = Date.now();
    for (const key of [own, shared ?? []].flat()) {
      const change = (record: HealthRecord): HealthRecord => withSuccess(record, caller, now);
      if (change(this.recordOf(key)) !== this.recordOf(key)) await this.change(key, change);
    }
  }

  /** Whether this caller, of all in every executor, may make the half-open breaker's one call. */
  async claimProbe(level: Level, routing: Routing, leaseMs: number): Promise<boolean> {
    let won = false;
    await this.changeStored(
      level.key,
      atLevel(level, (health) => {
        const claimed = claimProbe(health, routing, Date.now(), leaseMs);
        won = claimed !== undefined;
        return claimed ?? health;
      }),
    );
    return won;
  }

  /** For a probe that told nothing, such as one that was cancelled. */
  async returnProbe(level: Level): Promise<void> {
    await this.change(
      level.key,
      atLevel(level, (health) => ({ ...health, probeUntil: 0 })),
    );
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

  private recordOf(key: string): HealthRecord {
    return this.copy.get(key) ?? HEALTHY;
  }

  private async fetch(key: string): Promise<void> {
    this.keep(key, await new JsonValues<HealthRecord>(await this.store()).get(key));
  }

  /** This process goes by the change at once, and the others once it is stored. */
  private async change(key: string, change: (record: HealthRecord) => HealthRecord): Promise<void> {
    this.keep(key, change(this.recordOf(key)));
    await this.quietly(() => this.changeStored(key, change));
  }

  private async changeStored(
    key: string,
    change: (record: HealthRecord) => HealthRecord,
  ): Promise<void> {
    this.keep(
      key,
      await new JsonValues<HealthRecord>(await this.store()).update(key, (old) =>
        change(old ?? HEALTHY),
      ),
    );
  }

  private keep(key: string, record: HealthRecord | undefined): void {
    this.copy.set(key, record);
    for (const listener of this.listeners) listener();
  }

  private async reload(): Promise<void> {
    const store = await this.store();
    const sweeps = this.stop !== undefined && Math.random() < RELOAD_MS / 3_600_000;
    const values = new JsonValues<HealthRecord | Sticky>(store);
    for (const key of await store.scan(sweeps ? '' : 'health/')) {
      const value = await values.get(key);
      if (value && 'failures' in value) this.keep(key, value);
      const age =
        Date.now() - (value && 'at' in value ? value.at : lastFailureOf(value ?? HEALTHY));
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

function atLevel(
  { caller }: Level,
  change: (health: Health) => Health,
): (record: HealthRecord) => HealthRecord {
  return (record) => {
    if (caller === undefined) return { ...record, ...change(record) };
    const own = record.callers?.[caller];
    return own ? { ...record, callers: { ...record.callers, [caller]: change(own) } } : record;
  };
}
