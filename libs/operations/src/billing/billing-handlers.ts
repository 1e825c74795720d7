import { Injectable } from '@nestjs/common';
import { Commands, isRepeat } from '@runnel/commands';
import { RunnelError, UsageRow, type Ref } from '@runnel/contracts';
import { accountIdOf, accountView, addCredit, enablePrepaid } from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import { asIntrusion, waitAtMost } from '@runnel/platform';
import { BillingQueries } from '@runnel/read-models';
import type { Call, Context, Reply } from '../runner/call';
import { inFormat } from '../runner/csv';
import { changeTenant } from '../tenants/change-tenant';

/** An account is read from the log. It waits this long for billing, and else shows the credit as held. */
const SETTLING_MS = 500;

@Injectable()
export class BillingHandlers {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
    private readonly queries: BillingQueries,
  ) {}

  async AddCredits(call: Call<'AddCredits'>): Reply<'AddCredits'> {
    const { caller, input, origin } = call;
    const prepaidFor = Date.now() - Date.parse(caller.tenant.prepaidSince ?? '');
    // Every replica must know to look for prepaid accounts before the first one exists.
    if (!(prepaidFor > 5000))
      await changeTenant(
        this.commands,
        { ...call, origin: { ...origin, idempotency: undefined } },
        enablePrepaid,
      );
    const { journal } = await this.commands.accounts.execute(
      refOf(call, input.account_id),
      (account) =>
        isRepeat(account.creditKeys, origin.idempotency)
          ? []
          : addCredit(account, input.amount_usd, input.note),
      origin,
    );
    return accountView(journal.state);
  }

  async GetAccount(call: Call<'GetAccount'>): Reply<'GetAccount'> {
    const ref = refOf(call, call.input.account_id);
    const { state } = await this.log.accounts.read(ref);
    if (state.holds.size === 0) return accountView(state);
    await waitAtMost(SETTLING_MS, this.queries.settled(ref.tenant, SETTLING_MS));
    return accountView((await this.log.accounts.read(ref)).state);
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
}

function refOf({ caller }: Context, id: string): Ref {
  if (caller.userId !== undefined && accountIdOf(caller.tenant.id, caller.userId) !== id)
    throw asIntrusion(
      new RunnelError('account_not_found', `There is no account ${JSON.stringify(id)}.`),
    );
  return { tenant: caller.tenant.id, id };
}
