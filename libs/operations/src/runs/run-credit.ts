import { Injectable } from '@nestjs/common';
import { hasCode, type NewSessionEvent, type Ref } from '@runnel/contracts';
import {
  accountIdOf,
  candidatesFor,
  estimateInputTokens,
  hasOwnKey,
  previewRun,
  routeInputs,
  stickyUnder,
  type Session,
} from '@runnel/domain';
import { dearestCall, Funding } from '@runnel/platform';
import type { Context } from '../runner/call';

/** Holds a new run's credit before the run exists. */
@Injectable()
export class RunCredit {
  constructor(private readonly funding: Funding) {}

  /** Whether a run of this tenant may have anything to do with credit. */
  applies({ caller, config: { billing } }: Context): boolean {
    return (
      caller.tenant.hasPrepaid ||
      billing.require_credit ||
      billing.starting_credit_usd !== undefined
    );
  }

  /** For a prepaid account, holds the worst case of the run's first call, and gives that account. */
  async hold(
    call: Context,
    session: Session,
    runId: string,
    decide: () => Promise<NewSessionEvent[]>,
  ): Promise<Ref | undefined> {
    const {
      caller: { tenant },
      origin,
      config,
    } = call;
    const account = { tenant: tenant.id, id: accountIdOf(tenant.id, session.record?.user_id) };
    if (session.runs.has(runId)) return undefined;
    await this.funding.welcome(tenant, config, account.id, origin);
    const isPrepaid = await this.funding.isPrepaid(tenant, account.id);
    if (!isPrepaid && !config.billing.require_credit) return undefined;

    const run = previewRun(session, await decide());
    const route = routeInputs(config, session.runtime, run);
    const paidFor = candidatesFor(
      route.config,
      route.options,
      stickyUnder(route.intent, session.served),
    ).filter(({ id }) => config.billing.charge_own_keys || !hasOwnKey(session.runtime, id));
    if (paidFor.length === 0) return undefined;
    await this.funding.requireCredit(config, account);
    if (!isPrepaid) return undefined;
    const worst = dearestCall(
      config,
      paidFor,
      estimateInputTokens(session, run),
      route.options.max_output_tokens,
    );
    await this.funding.hold(
      account,
      runId,
      worst,
      new Date(Date.now() + config.billing.hold_ttl_ms).toISOString(),
      origin,
    );
    return account;
  }

  /** After a 503 the run may exist. If it does not, its hold expires. */
  async release(account: Ref | undefined, runId: string, refusal: unknown): Promise<void> {
    if (account && !hasCode(refusal, 'unavailable'))
      await this.funding.drop(account, runId).catch(() => undefined);
  }
}
