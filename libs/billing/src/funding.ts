import { Injectable } from '@nestjs/common';
import { Tenants } from '@runnel/access';
import { enablePrepaid, type Tenant } from '@runnel/access/domain';
import {
  DEFAULT_MAX_OUTPUT_TOKENS,
  parseUsd,
  perSearch,
  RunnelError,
  type Config,
  type Money,
  type Ref,
} from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { priceOf } from '@runnel/providers';
import { Accounts } from './accounts';
import {
  dropHold,
  grantStartingCredit,
  inputBound,
  placeHold,
  worstCase,
} from './domain/account-deciders';

/** Longer than an event can wait to be stored, and a replica then trust its old copy of the tenant. */
const KNOWN_AFTER_MS = 30_000;

/** What a search finds is charged as input. */
const TOKENS_PER_SEARCH = 5000;

/** Holds credit for runs of prepaid accounts, in the log and without Postgres. */
@Injectable()
export class Funding {
  constructor(
    private readonly accounts: Accounts,
    private readonly tenants: Tenants,
  ) {}

  /** A tenant that has never credited an account costs no look-up. */
  async isPrepaid(tenant: Tenant, accountId: string): Promise<boolean> {
    return (
      tenant.hasPrepaid &&
      (await this.accounts.read({ tenant: tenant.id, id: accountId })).state.prepaid
    );
  }

  async isHeld(tenant: Tenant, accountId: string, runId: string): Promise<boolean> {
    return (
      tenant.hasPrepaid &&
      (await this.accounts.read({ tenant: tenant.id, id: accountId })).state.holds.has(runId)
    );
  }

  /** Every replica must know to look for prepaid accounts before the first one exists. */
  async enablePrepaid(tenant: Tenant, { actor, traceparent }: Origin): Promise<void> {
    if (Date.now() - Date.parse(tenant.prepaidSince ?? '') > KNOWN_AFTER_MS) return;
    await this.tenants.change(tenant.id, enablePrepaid, { actor, traceparent });
  }

  /** Gives a user's account its starting credit, if the operator grants one and it has had none. */
  async welcome(
    tenant: Tenant,
    config: Config,
    accountId: string,
    { traceparent }: Origin,
  ): Promise<void> {
    const { starting_credit_usd: amount = '0' } = config.billing;
    if (parseUsd(amount) === 0n || accountId === tenant.id) return;
    const account = { tenant: tenant.id, id: accountId };
    if ((await this.accounts.read(account)).state.prepaid) return;
    await this.enablePrepaid(tenant, { traceparent });
    await this.accounts.execute(account, (state) => grantStartingCredit(state, amount), {
      traceparent,
    });
  }

  /** With `billing.require_credit`, refuses a user whose account has none. */
  async requireCredit(config: Config, account: Ref): Promise<void> {
    if (!config.billing.require_credit || account.id === account.tenant) return;
    if ((await this.accounts.read(account)).state.balance > 0n) return;
    throw new RunnelError(
      'insufficient_credits',
      'The account has no credit, and billing.require_credit is on. Add credit.',
    );
  }

  /** `expiresAt` is null for an executor, which confirms the hold. */
  async hold(
    account: Ref,
    runId: string,
    total: Money,
    expiresAt: string | null,
    { actor, traceparent }: Origin,
  ): Promise<void> {
    await this.accounts.execute(account, (state) => placeHold(state, runId, total, expiresAt), {
      actor,
      traceparent,
    });
  }

  async drop(account: Ref, runId: string): Promise<void> {
    await this.accounts.execute(account, (state) => dropHold(state, runId));
  }
}

/** The worst case of one call at the dearest of its candidates, by the operator's `config`. Refuses if any has no price. */
export function dearestCall(
  config: Config,
  candidates: { id: string; model: string }[],
  inputTokens: number,
  maxOutputTokens = DEFAULT_MAX_OUTPUT_TOKENS,
  searches = 0,
): Money {
  const costs = candidates.map(({ id, model }) => {
    const provider = config.providers[id];
    const price = provider && priceOf(provider, model, inputBound(inputTokens));
    if (price)
      return (
        worstCase(inputTokens + searches * TOKENS_PER_SEARCH, maxOutputTokens, price) +
        BigInt(searches) * perSearch(price)
      );
    throw new RunnelError(
      'unknown_price',
      `The model "${model}" of provider "${id}" has no known price, so its cost cannot be bounded. The operator can give it one in providers.${id}.prices.`,
    );
  });
  return costs.reduce((most, cost) => (cost > most ? cost : most), 0n);
}
