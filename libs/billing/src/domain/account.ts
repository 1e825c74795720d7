import {
  formatUsd,
  parseUsd,
  type Account,
  type AccountEvent,
  type Money,
} from '@runnel/contracts';

export interface Hold {
  /** All that the run may spend, and how much of that has been charged. */
  total: Money;
  settled: Money;
  /** Null once an executor has confirmed it. */
  expiresAt: string | null;
}

/** An account is prepaid from its first credit. One that is only metered has no events. */
export interface AccountState {
  readonly id: string;
  prepaid: boolean;
  balance: Money;
  held: Money;
  readonly holds: Map<string, Hold>;
  /** Idempotency keys outlive a summary, since a key that moved money must never work twice. */
  creditKeys: Map<string, string>;
  /** Session events up to this log position have been settled, which makes a redelivery harmless. */
  through: number;
}

export function initialAccount(id: string): AccountState {
  return {
    id,
    prepaid: false,
    balance: 0n,
    held: 0n,
    holds: new Map(),
    creditKeys: new Map(),
    through: 0,
  };
}

export function applyToAccount(
  account: AccountState,
  { type, data, idempotency }: AccountEvent,
): void {
  account.prepaid = true;
  switch (type) {
    case 'account.credited':
    case 'account.adjusted':
      account.balance += parseUsd(data.amount_usd);
      if (idempotency) account.creditKeys.set(idempotency.key, idempotency.body);
      break;
    case 'account.held': {
      const settled = account.holds.get(data.run_id)?.settled ?? 0n;
      setHold(account, data.run_id, {
        total: parseUsd(data.total_usd),
        settled,
        expiresAt: data.expires_at,
      });
      break;
    }
    case 'account.settled':
      for (const { run_id, amount_usd } of data.charges) {
        const hold = account.holds.get(run_id);
        const amount = parseUsd(amount_usd);
        account.balance -= amount;
        const settled = (hold?.settled ?? 0n) + amount;
        // A call may have cost more than was held for it.
        setHold(
          account,
          run_id,
          hold && { ...hold, settled, total: settled > hold.total ? settled : hold.total },
        );
      }
      for (const runId of data.released) setHold(account, runId, undefined);
      account.through = data.through;
      break;
    case 'account.summarised':
      Object.assign(account, {
        balance: parseUsd(data.balance_usd),
        held: 0n,
        creditKeys: new Map(Object.entries(data.credit_keys)),
        through: data.through,
      });
      account.holds.clear();
      for (const { run_id, total_usd, settled_usd, expires_at } of data.holds) {
        setHold(account, run_id, {
          total: parseUsd(total_usd),
          settled: parseUsd(settled_usd),
          expiresAt: expires_at,
        });
      }
  }
}

export function remainderOf(hold: Hold | undefined): Money {
  return hold ? hold.total - hold.settled : 0n;
}

function setHold(account: AccountState, runId: string, hold: Hold | undefined): void {
  account.held += remainderOf(hold) - remainderOf(account.holds.get(runId));
  if (hold) account.holds.set(runId, hold);
  else account.holds.delete(runId);
}

export function accountView({ id, prepaid, balance, held }: AccountState): Account {
  return {
    id,
    prepaid,
    balance_usd: formatUsd(balance),
    held_usd: formatUsd(held),
    available_usd: formatUsd(balance - held),
  };
}
