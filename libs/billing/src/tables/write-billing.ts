import {
  formatUsd,
  parseUsd,
  type AccountEvent,
  type Charge,
  type LedgerEntry,
  type UsageEvent,
} from '@runnel/contracts';
import { insertRows, type Row, type Tables } from '@runnel/projections';
import type { Transaction } from 'kysely';

export interface BillingEntry {
  position: number;
  event: AccountEvent | UsageEvent;
}

function ledgerRow(
  tenant: string,
  account_id: string,
  position: number,
  entry: Omit<LedgerEntry, 'id'>,
): Row {
  return {
    position,
    tenant,
    account_id,
    record: JSON.stringify({ id: `led_${position}`, ...entry }),
  };
}

function chargeRow(tenant: string, charge: Charge, paid?: string): Row {
  const { account_id, position, time, cost_usd, run_id, step, purpose, model, usage, price } =
    charge;
  const amount_usd = formatUsd(-parseUsd(paid ?? 0));
  return ledgerRow(tenant, account_id, position, {
    kind: paid ? 'charge' : 'metered',
    amount_usd,
    time,
    cost_usd,
    run_id,
    step,
    purpose,
    model,
    usage,
    estimated: usage.estimated,
    price,
  });
}

/** The rows come from billing's own events alone, so an erased session changes none of them. */
export async function writeBilling(
  tx: Transaction<Tables>,
  entries: BillingEntry[],
): Promise<void> {
  const ledger: Row[] = [];
  const metered: Row[] = [];
  const calls: Row[] = [];
  for (const { position, event } of entries) {
    const { tenant, time, type, data } = event;
    if (type === 'account.credited') {
      ledger.push(
        ledgerRow(tenant, data.account_id, position, {
          kind: 'credit',
          amount_usd: data.amount_usd,
          time,
          note: data.note,
        }),
      );
    } else if (type === 'account.adjusted') {
      const { account_id, amount_usd, reason } = data;
      ledger.push(
        ledgerRow(tenant, account_id, position, { kind: 'adjustment', amount_usd, time, reason }),
      );
    } else if (type === 'account.held') {
      await insertRows(
        tx,
        'billing.holds',
        [{ tenant, run_id: data.run_id, account_id: data.account_id, held_at: time }],
        'do nothing',
      );
    } else if (type === 'account.settled') {
      ledger.push(...data.charges.map((charge) => chargeRow(tenant, charge, charge.amount_usd)));
      if (data.released.length > 0)
        await tx
          .deleteFrom('billing.holds')
          .where('tenant', '=', tenant)
          .where('run_id', 'in', data.released)
          .execute();
    } else if (type === 'usage.metered') {
      for (const charge of data.charges) {
        const {
          user_id,
          agent_id,
          model,
          usage: {
            estimated: _estimated,
            cache_write_1h_tokens: _hourly,
            web_searches: _searches,
            ...tokens
          },
          cost_usd,
          discarded,
        } = charge;
        calls.push({
          position: charge.position,
          tenant,
          time: charge.time,
          user_id,
          agent_id,
          model,
          ...tokens,
          cost_usd,
          discarded,
        });
        if (!discarded) metered.push(chargeRow(tenant, charge));
      }
    }
  }
  await insertRows(
    tx,
    'billing.ledger',
    ledger,
    '(position) do update set record = excluded.record',
  );
  // A call that credit paid for is in the ledger already.
  await insertRows(tx, 'billing.ledger', metered, 'do nothing');
  await insertRows(tx, 'billing.calls', calls);
}
