import type { Commands, Origin } from '@runnel/commands';
import {
  DEFAULT_MAX_OUTPUT_TOKENS,
  RunnelError,
  type Config,
  type Ref,
  type RunOptions,
} from '@runnel/contracts';
import {
  candidatesFor,
  dropHold,
  inputBound,
  placeHold,
  worstCase,
  type Money,
  type Tenant,
} from '@runnel/domain';
import type { EventLog } from '@runnel/event-log';
import { priceOf } from './prices';

/** Holds credit for runs of prepaid accounts, in the log and without Postgres. */
export class Funding {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
  ) {}

  /** A tenant that has never credited an account costs no look-up. */
  async isPrepaid(tenant: Tenant, accountId: string): Promise<boolean> {
    return (
      tenant.hasPrepaid &&
      (await this.log.accounts.read({ tenant: tenant.id, id: accountId })).state.prepaid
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
    await this.commands.accounts.execute(
      account,
      (state) => placeHold(state, runId, total, expiresAt),
      { actor, traceparent },
    );
  }

  async drop(account: Ref, runId: string): Promise<void> {
    await this.commands.accounts.execute(account, (state) => dropHold(state, runId));
  }
}

/** The worst case of one call at the dearest of a run's candidates. Refuses if any has no price. */
export function dearestCall(config: Config, options: RunOptions, inputTokens: number): Money {
  const costs = candidatesFor(config, options).map(({ id, model }) => {
    const provider = config.providers[id];
    const price = provider && priceOf(provider, model, inputBound(inputTokens));
    if (price)
      return worstCase(inputTokens, options.max_output_tokens ?? DEFAULT_MAX_OUTPUT_TOKENS, price);
    throw new RunnelError(
      'unknown_price',
      `The model "${model}" of provider "${id}" has no known price, so its cost cannot be bounded. The operator can set providers.${id}.price.`,
    );
  });
  return costs.reduce((most, cost) => (cost > most ? cost : most), 0n);
}
