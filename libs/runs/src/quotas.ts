import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Context } from '@runnel/access';
import { limitPerUser, RunnelError } from '@runnel/contracts';
import { HistoryQueries } from '@runnel/sessions';
import { LRUCache } from 'lru-cache';
import pTimeout from 'p-timeout';
import { Tally } from './tally';

type Counted = 'runs' | 'sessions';

interface Quota {
  tenant: string;
  userId?: string;
  what: Counted;
  limit: number | undefined;
}

/** With less room than this, a command waits for an exact count. */
const NEAR = 100;
/** A command waits no longer than this for the count, since commands go on without Postgres. */
const PATIENCE_MS = 500;
/** Nobody is refused on a figure that may be too high, until it has been asked for this often. */
const MAX_RECOUNTS = 5;
const RECOUNT_PAUSE_MS = 20;

/** A place under each quota that a command counts against; or the reason why there is none. */
export class Reservation implements Disposable {
  private readonly tallies: Tally[] = [];
  private refusal: RunnelError | undefined;

  take(tally: Tally): void {
    tally.inFlight += 1;
    this.tallies.push(tally);
  }

  refuse(refusal: RunnelError): this {
    this.refusal = refusal;
    return this;
  }

  /** Call this once the command is known to add something, so that a repeat is never refused. */
  requireRoom(): void {
    if (this.refusal) throw this.refusal;
  }

  /** Counts what the command has added, if anything. */
  use({ appended }: { appended: unknown[] }): void {
    if (appended.length > 0) for (const tally of this.tallies) tally.added += 1;
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    for (const tally of this.tallies.splice(0)) tally.inFlight -= 1;
  }
}

const QUOTAS = { runs: 'running_runs', sessions: 'live_sessions' } as const;

/** The limits on running runs and live sessions, of a tenant and of each user's tokens. They lapse while Postgres is away. */
@Injectable()
export class Quotas {
  private readonly tallies = new LRUCache<string, Tally>({ max: 10_000 });

  constructor(private readonly queries: HistoryQueries) {}

  /** Keeps a place for one more run or session, until the reservation is disposed of. */
  async reserve(
    { caller: { tenant, userId }, config: { limits } }: Context,
    what: Counted,
  ): Promise<Reservation> {
    const ofTenant = { tenant: tenant.id, what, limit: limits[QUOTAS[what]] };
    // The user's comes first, so that a user who is being refused does not count against the tenant.
    const quotas: Quota[] =
      userId === undefined
        ? [ofTenant]
        : [{ ...ofTenant, userId, limit: limitPerUser(limits, QUOTAS[what]) }, ofTenant];
    const reservation = new Reservation();
    for (const quota of quotas) {
      if (quota.limit === undefined) continue;
      if (!(await takePlace(this.tallyOf(quota), quota.limit, reservation)))
        return reservation.refuse(overLimit(quota));
    }
    return reservation;
  }

  private tallyOf({ tenant, what, userId }: Quota): Tally {
    const key = `${tenant}/${what}/${userId ?? ''}`;
    const tally =
      this.tallies.get(key) ?? new Tally(() => this.queries.countOpen(tenant, what, userId));
    this.tallies.set(key, tally);
    return tally;
  }
}

/** Far from the limit a stale figure will do. Near the limit the command waits for a count. */
async function takePlace(tally: Tally, limit: number, reservation: Reservation): Promise<boolean> {
  if (limit - tally.estimate < NEAR && !tally.blind) await recount(tally);
  else if (tally.isStale) void tally.recount();
  const isFull = (): boolean => !tally.blind && tally.estimate >= limit;
  for (let round = 0; round < MAX_RECOUNTS && isFull() && tally.mayBeHigh; round++) {
    await sleep(RECOUNT_PAUSE_MS);
    await recount(tally);
  }
  // No wait may come between the last look and the taking, or another command could come first.
  if (isFull()) return false;
  reservation.take(tally);
  return true;
}

function recount(tally: Tally): Promise<void> {
  return pTimeout(tally.recount(), {
    milliseconds: PATIENCE_MS,
    fallback: () => {
      tally.blind = true;
    },
  });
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
