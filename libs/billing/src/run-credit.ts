import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Tenant } from '@runnel/access/domain';
import { hasCode, type Config, type Money, type Ref } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import type { Run } from '@runnel/sessions/domain';
import { dearestCall, Funding } from './funding';

const MAX_FREEING_MS = 5000;
const POLL_MS = 50;

/** A model call that has not been made yet, as far as its cost goes. */
export interface PlannedCall {
  /** The providers that may get the call. */
  candidates: { id: string; model: string; onOwnKey: boolean }[];
  inputTokens: number;
  maxOutputTokens: number | undefined;
  /** A whole number, for a tier or a cache that costs more. */
  priceFactor?: number;
  searches?: number;
}

/** Whose settings a run is under. */
interface Payment {
  tenant: Tenant;
  config: Config;
  origin: Origin;
}

/** Holds credit for a run's worst case: before the run exists, and again before each model call. */
@Injectable()
export class RunCredit {
  constructor(private readonly funding: Funding) {}

  /** Whether a run of this tenant may have anything to do with credit. */
  applies({ tenant, config: { billing } }: Payment): boolean {
    return tenant.hasPrepaid || billing.require_credit || billing.starting_credit_usd !== undefined;
  }

  /** Whether a new run's account must be checked for credit. A new user gets the starting credit first. */
  async isNeeded({ tenant, config, origin }: Payment, accountId: string): Promise<boolean> {
    await this.funding.welcome(tenant, config, accountId, origin);
    return config.billing.require_credit || this.funding.isPrepaid(tenant, accountId);
  }

  /** For a prepaid account, holds the worst case of a new run's first call, and gives that account. */
  async holdFirstCall(
    { tenant, config, origin }: Payment,
    accountId: string,
    runId: string,
    call: PlannedCall,
  ): Promise<Ref | undefined> {
    const account = { tenant: tenant.id, id: accountId };
    if (chargedFor(config, call).length === 0) return undefined;
    await this.funding.requireCredit(config, account);
    if (!(await this.funding.isPrepaid(tenant, accountId))) return undefined;
    const expiresAt = new Date(Date.now() + config.billing.hold_ttl_ms).toISOString();
    await this.funding.hold(account, runId, worstCaseOf(config, call), expiresAt, origin);
    return account;
  }

  /** For a prepaid account, confirms the run's hold, raised to cover what the run has spent and these calls. */
  async holdNextCall(
    { tenant, config, origin }: Payment,
    run: Run,
    ...calls: PlannedCall[]
  ): Promise<void> {
    const { account_id: id } = run.account;
    if (calls.every((call) => chargedFor(config, call).length === 0)) return;
    if (!(await this.funding.isPrepaid(tenant, id))) return;
    await this.funding.hold(
      { tenant: tenant.id, id },
      run.record.id,
      calls.reduce((sum, call) => sum + worstCaseOf(config, call), run.debited),
      null,
      origin,
    );
  }

  /** Billing frees an ended run's hold a moment later, and work that follows at once may need that credit. */
  async untilFreed(tenant: Tenant, { account, record }: Run): Promise<void> {
    for (let waited = 0; waited < MAX_FREEING_MS; waited += POLL_MS) {
      if (!(await this.funding.isHeld(tenant, account.account_id, record.id))) return;
      await sleep(POLL_MS);
    }
  }

  /** After a 503 the run may exist. If the run does not, its hold expires. */
  async release(account: Ref | undefined, runId: string, refusal?: unknown): Promise<void> {
    if (account && !hasCode(refusal, 'unavailable'))
      await this.funding.drop(account, runId).catch(() => undefined);
  }
}

function chargedFor({ billing }: Config, { candidates }: PlannedCall): PlannedCall['candidates'] {
  return candidates.filter(({ onOwnKey }) => billing.charge_own_keys || !onOwnKey);
}

function worstCaseOf(config: Config, call: PlannedCall): Money {
  const { inputTokens, maxOutputTokens, priceFactor = 1, searches } = call;
  return (
    BigInt(priceFactor) *
    dearestCall(config, chargedFor(config, call), inputTokens, maxOutputTokens, searches)
  );
}
