import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { limitPerUser, RunnelError } from '@runnel/contracts';
import { HistoryQueries } from '@runnel/read-models';
import { LRUCache } from 'lru-cache';
import type { Context } from '../runner/call';

type Counted = 'runs' | 'sessions';

interface Quota {
  tenant: string;
  userId?: string;
  what: Counted;
  limit: number | undefined;
}

const REFRESH_MS = 2000;
/** With less room than this, a command waits for an exact count. */
const NEAR = 100;
/** But not for longer than this: commands go on without Postgres. */
const PATIENCE_MS = 500;
/** Nobody is refused on a figure that may be too high, until it has been asked for this often. */
const [MAX_RECOUNTS, RECOUNT_PAUSE_MS] = [5, 20];

/** A tenant's open runs or sessions: the projection's last count, and what this replica has added. */
class Tally {
  inFlight = 0;
  added = 0;
  private counted = 0;
  private addedAtCount = 0;
  private askedAt = -Infinity;
  private counting: Promise<void> | undefined;
  private next: Promise<void> | undefined;
  /** The last count failed, so the figure can no longer fall. */
  blind = false;

  constructor(private readonly count: () => Promise<number>) {}

  get estimate(): number {
    return this.counted + this.added - this.addedAtCount + this.inFlight;
  }

  /** What was added during a count, or is on its way, may have been counted too. */
  get mayBeHigh(): boolean {
    return this.inFlight > 0 || this.added !== this.addedAtCount;
  }

  get isStale(): boolean {
    return !this.counting && performance.now() - this.askedAt > REFRESH_MS;
  }

  /** Resolves after a count that began no earlier than this call. */
  recount(): Promise<void> {
    if (this.counting) {
      return (this.next ??= this.counting.then(() => {
        this.next = undefined;
        return this.recount();
      }));
    }
    const { added } = this;
    this.askedAt = performance.now();
    return (this.counting = this.count()
      .then((counted) => {
        Object.assign(this, { counted, addedAtCount: added, blind: false });
      })
      .catch(() => {
        this.blind = true;
      })
      .finally(() => {
        this.counting = undefined;
      }));
  }
}

const QUOTAS = { runs: 'running_runs', sessions: 'live_sessions' } as const;

/** The limits on running runs and live sessions, of a tenant and of each user's tokens. They lapse while Postgres is away. */
@Injectable()
export class Quotas {
  private readonly tallies = new LRUCache<string, Tally>({ max: 10_000 });

  constructor(private readonly queries: HistoryQueries) {}

  /** `create` calls `requireRoom` once it knows that it will add one, so a repeat is never refused. */
  admit<Result extends { appended: unknown[] }>(
    { caller: { tenant, userId }, config: { limits } }: Context,
    what: Counted,
    create: (requireRoom: () => void) => Promise<Result>,
  ): Promise<Result> {
    const ofTenant = { tenant: tenant.id, what, limit: limits[QUOTAS[what]] };
    if (userId === undefined) return this.within(ofTenant, create);
    return this.within(
      { ...ofTenant, userId, limit: limitPerUser(limits, QUOTAS[what]) },
      (requireUsersRoom, isFull) =>
        // A user who is being refused must not count against the tenant meanwhile.
        isFull ? create(requireUsersRoom) : this.within(ofTenant, create),
    );
  }

  private async within<Result extends { appended: unknown[] }>(
    quota: Quota,
    create: (requireRoom: () => void, isFull?: boolean) => Promise<Result>,
  ): Promise<Result> {
    const { limit } = quota;
    if (limit === undefined) return create(() => undefined);
    const tally = this.tallyOf(quota);
    if (limit - tally.estimate < NEAR && !tally.blind) await countWithin(tally, PATIENCE_MS);
    else if (tally.isStale) void tally.recount();
    for (
      let round = 0;
      round < MAX_RECOUNTS && !tally.blind && tally.estimate >= limit && tally.mayBeHigh;
      round++
    ) {
      await sleep(RECOUNT_PAUSE_MS);
      await countWithin(tally, PATIENCE_MS);
    }

    if (!tally.blind && tally.estimate >= limit) {
      return create(() => {
        throw overLimit(quota);
      }, true);
    }
    tally.inFlight += 1;
    try {
      const result = await create(() => undefined);
      if (result.appended.length > 0) tally.added += 1;
      return result;
    } finally {
      tally.inFlight -= 1;
    }
  }

  private tallyOf({ tenant, what, userId }: Quota): Tally {
    const key = `${tenant}/${what}/${userId ?? ''}`;
    const tally =
      this.tallies.get(key) ?? new Tally(() => this.queries.countOpen(tenant, what, userId));
    this.tallies.set(key, tally);
    return tally;
  }
}

async function countWithin(tally: Tally, patienceMs: number): Promise<void> {
  const late = Promise.withResolvers<boolean>();
  const timer = setTimeout(late.resolve, patienceMs, true);
  if (await Promise.race([tally.recount(), late.promise])) tally.blind = true;
  clearTimeout(timer);
}

function overLimit({ what, userId, limit }: Quota): RunnelError {
  const at =
    userId === undefined
      ? `The tenant is at limits.${QUOTAS[what]}`
      : `The user is at limits.${QUOTAS[what]}_per_user`;
  return what === 'runs'
    ? new RunnelError('max_runs_exceeded', `${at} (${limit}). Retry when one has ended.`)
    : new RunnelError('max_sessions_exceeded', `${at} (${limit}). End a session.`);
}
