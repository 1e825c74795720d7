import { Injectable } from '@nestjs/common';
import { Tenants } from '@runnel/access';
import { Charge, ownerOf, type Ref, type SessionEvent } from '@runnel/contracts';
import { UnreadableEvent, type Entry } from '@runnel/event-log';
import { allOf, Settings } from '@runnel/host';
import { Sessions } from '@runnel/sessions';
import { hasEnded } from '@runnel/sessions/domain';
import { Accounts } from './accounts';
import { dropHold, settle, summarise, type RunEnding } from './domain/account-deciders';
import { chargeIn, endedAccountIn, meter } from './domain/metering';
import { MeteredUsage } from './metered-usage';
import { BillingQueries } from './tables/billing-queries';

/** With this many events since its last summary, an account gets another. */
const SUMMARY_EVERY = 256;
const HOLDS_A_SWEEP = 50;
/** Bounds the size of a settlement's event. */
const EVENTS_A_SETTLEMENT = 512;

/** Turns calls and endings into settlements. Each append says how far it reaches, so a repeat adds nothing. */
@Injectable()
export class Settler {
  constructor(
    private readonly usage: MeteredUsage,
    private readonly accounts: Accounts,
    private readonly tenants: Tenants,
    private readonly sessions: Sessions,
    private readonly queries: BillingQueries,
    private readonly settings: Settings,
  ) {}

  async settle(entries: Entry<SessionEvent>[]): Promise<void> {
    for (let at = 0; at < entries.length; at += EVENTS_A_SETTLEMENT) {
      const some = entries.slice(at, at + EVENTS_A_SETTLEMENT);
      const byTenant = [...Map.groupBy(some, ({ event }) => event.tenant)];
      await allOf(byTenant.map(([tenant, own]) => this.settleTenant(tenant, own)));
    }
  }

  /** Frees a hold whose run never came or never began, or was placed by a stale executor after its run's end. */
  async freeStrayHolds(): Promise<boolean> {
    const ageMs = Math.min(this.settings.get().billing.hold_ttl_ms, 10_000);
    for (const { tenant, run_id: runId, account_id, position } of await this.queries.oldHolds(
      new Date(Date.now() - ageMs),
      HOLDS_A_SWEEP,
    )) {
      const journal = await this.sessions.read({ tenant, id: ownerOf('run', runId) ?? runId });
      const run = journal.state.runs.get(runId);
      const endedAt = journal.state.erased
        ? journal.position
        : run && hasEnded(run.record) && journal.positionOf(run.endedAt ?? 0);
      // Until billing has read a run's end, calls of it may still have to be charged.
      const isSettled = typeof endedAt === 'number' && endedAt <= position;
      await this.accounts.execute({ tenant, id: account_id }, (account) =>
        isSettled
          ? settle(account, [], [{ position, runId }])
          : dropHold(account, runId, Date.now()),
      );
    }
    return false;
  }

  private async settleTenant(tenant: string, entries: Entry<SessionEvent>[]): Promise<void> {
    const calls = entries.flatMap(({ event, position }) => chargeIn(event, position) ?? []);
    // A malformed charge would spoil its whole settlement, for good.
    const malformed = calls.find((call) => !Charge.safeParse(call).success);
    if (malformed) throw new UnreadableEvent(malformed.position, 'its charge is malformed');
    if ((await this.tenants.get(tenant)).hasPrepaid) {
      const endings = entries.flatMap(({ event, position }) => {
        const accountId = endedAccountIn(event);
        return accountId === undefined ? [] : [{ accountId, position, runId: event.run_id ?? '' }];
      });
      const callsOf = Map.groupBy(calls, (call) => call.account_id);
      const endingsOf = Map.groupBy(endings, (ending) => ending.accountId);
      const ids = [...new Set([...callsOf.keys(), ...endingsOf.keys()])];
      await allOf(
        ids.map((id) =>
          this.settleAccount({ tenant, id }, callsOf.get(id) ?? [], endingsOf.get(id) ?? []),
        ),
      );
    }
    if (calls.length > 0)
      await this.usage.execute({ tenant, id: tenant }, (state) => meter(state, calls));
  }

  private async settleAccount(ref: Ref, calls: Charge[], endings: RunEnding[]): Promise<void> {
    const { journal } = await this.accounts.execute(ref, (account) =>
      settle(account, calls, endings),
    );
    if (
      journal.events.length >=
      Math.max(SUMMARY_EVERY, journal.state.holds.size, journal.state.creditKeys.size)
    )
      await this.accounts.execute(ref, summarise);
  }
}
