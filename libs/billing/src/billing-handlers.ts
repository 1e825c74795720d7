import { Injectable } from '@nestjs/common';
import { asAccessDenied, type Call, type Context, type Reply } from '@runnel/access';
import {
  RunnelError,
  UsageRow,
  type Account,
  type NewAccountEvent,
  type Ref,
} from '@runnel/contracts';
import { isRepeat } from '@runnel/event-log';
import { waitAtMost } from '@runnel/host';
import { inFormat } from '@runnel/projections';
import { accountIdOf } from '@runnel/sessions/domain';
import { Accounts } from './accounts';
import { accountView, type AccountState } from './domain/account';
import { addCredit, adjustBalance } from './domain/account-deciders';
import { Funding } from './funding';
import { BillingQueries } from './tables/billing-queries';

/** An account is read from the log. It waits this long for billing, and else shows the credit as held. */
const SETTLING_MS = 500;

@Injectable()
export class BillingHandlers {
  constructor(
    private readonly accounts: Accounts,
    private readonly queries: BillingQueries,
    private readonly funding: Funding,
  ) {}

  AddCredits(call: Call<'AddCredits'>): Reply<'AddCredits'> {
    return this.move(call, (account) => addCredit(account, call.input.amount_usd, call.input.note));
  }

  AdjustBalance(call: Call<'AdjustBalance'>): Reply<'AdjustBalance'> {
    return this.move(call, (account) =>
      adjustBalance(account, call.input.amount_usd, call.input.reason),
    );
  }

  async GetAccount(call: Call<'GetAccount'>): Reply<'GetAccount'> {
    const ref = refOf(call, call.input.account_id);
    // No token was made for a user who signs in elsewhere, so this may be the first sight of them.
    if (call.caller.keyId === undefined)
      await this.funding.welcome(call.caller.tenant, call.config, ref.id, call.origin);
    const { state } = await this.accounts.read(ref);
    if (state.holds.size === 0) return accountView(state);
    await waitAtMost(SETTLING_MS, this.queries.settled(ref.tenant, SETTLING_MS));
    return accountView((await this.accounts.read(ref)).state);
  }

  ListLedger(call: Call<'ListLedger'>): Reply<'ListLedger'> {
    return this.queries.ledger(refOf(call, call.input.account_id).tenant, call.input);
  }

  async ListUsage({ caller, input }: Call<'ListUsage'>): Reply<'ListUsage'> {
    return inFormat(
      await this.queries.usage(caller.tenant.id, input),
      input.format,
      Object.keys(UsageRow.shape),
    );
  }

  private async move(
    call: Context & { input: { account_id: string } },
    decide: (account: AccountState) => NewAccountEvent[],
  ): Promise<Account> {
    const {
      caller: { tenant },
      config,
      origin,
      input: { account_id },
    } = call;
    await this.funding.enablePrepaid(tenant, origin);
    await this.funding.welcome(tenant, config, account_id, origin);
    const { journal } = await this.accounts.execute(
      refOf(call, account_id),
      (account) => (isRepeat(account.creditKeys, origin.idempotency) ? [] : decide(account)),
      origin,
    );
    return accountView(journal.state);
  }
}

function refOf({ caller }: Context, id: string): Ref {
  if (caller.userId !== undefined && accountIdOf(caller.tenant.id, caller.userId) !== id)
    throw asAccessDenied(
      new RunnelError('account_not_found', `There is no account ${JSON.stringify(id)}.`),
    );
  return { tenant: caller.tenant.id, id };
}
