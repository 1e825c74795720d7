import {
  formatUsd,
  parseUsd,
  perToken,
  RunnelError,
  type Charge,
  type Money,
  type NewAccountEvent,
  type Price,
} from '@runnel/contracts';
import { remainderOf, type AccountState } from './account';

const MAX_BALANCE = parseUsd('100000000000');

export function addCredit(
  account: AccountState,
  amountUsd: string,
  note?: string,
): NewAccountEvent[] {
  const amount = parseUsd(amountUsd);
  requireRoomFor(account, amount);
  return [
    {
      type: 'account.credited',
      data: { account_id: account.id, amount_usd: formatUsd(amount), note },
    },
  ];
}

function requireRoomFor({ balance }: AccountState, amount: Money): void {
  if (balance + amount > MAX_BALANCE)
    throw new RunnelError('invalid_request', 'amount_usd would make the balance too large');
}

/** An account that has any event has had its start, so this is granted once. */
export function grantStartingCredit(account: AccountState, amountUsd: string): NewAccountEvent[] {
  return account.prepaid ? [] : addCredit(account, amountUsd, 'Starting credit');
}

export function adjustBalance(
  account: AccountState,
  amountUsd: string,
  reason: string,
): NewAccountEvent[] {
  const amount = parseUsd(amountUsd);
  const available = account.balance - account.held;
  requireRoomFor(account, amount);
  if (available + amount < 0n) {
    throw new RunnelError(
      'insufficient_credits',
      `The account has $${formatUsd(available)} available, so amount_usd can take no more than that.`,
    );
  }
  return [
    {
      type: 'account.adjusted',
      data: { account_id: account.id, amount_usd: formatUsd(amount), reason },
    },
  ];
}

/** The input is only estimated, so the hold allows for twice as much. */
export function inputBound(estimatedTokens: number): number {
  return 2 * estimatedTokens + 64;
}

/** The most that one call can cost. */
export function worstCase(
  estimatedInput: number,
  maxOutputTokens: number,
  { input, output, cache_write = 0 }: Price,
): Money {
  return (
    BigInt(inputBound(estimatedInput)) * perToken(Math.max(input, cache_write)) +
    BigInt(maxOutputTokens) * perToken(output)
  );
}

/** Places, confirms or raises a run's hold. `expiresAt` is null for an executor, which confirms. */
export function placeHold(
  account: AccountState,
  runId: string,
  wanted: Money,
  expiresAt: string | null,
): NewAccountEvent[] {
  if (!account.prepaid) return [];
  const old = account.holds.get(runId);
  const more = wanted - (old?.total ?? 0n);
  if (old && more <= 0n && (old.expiresAt === null || expiresAt !== null)) return [];
  const available = account.balance - account.held;
  if (more > available) {
    throw new RunnelError(
      'insufficient_credits',
      `The run needs $${formatUsd(more)} for its input and max_output_tokens, and the account has $${formatUsd(available)} available. Add credit, or lower max_output_tokens.`,
    );
  }
  const total_usd = formatUsd(old && more < 0n ? old.total : wanted);
  const expires_at = old?.expiresAt === null ? null : expiresAt;
  return [
    {
      type: 'account.held',
      data: { account_id: account.id, run_id: runId, total_usd, expires_at },
    },
  ];
}

const smaller = (a: Money, b: Money): Money => (a < b ? a : b);

export interface RunEnding {
  position: number;
  runId: string;
}

/**
 * Charges kept calls against their holds, and frees the holds of ended runs. Both are in log order.
 * What a hold does not cover comes out of the credit that no other run holds.
 */
export function settle(
  account: AccountState,
  calls: readonly Charge[],
  endings: readonly RunEnding[],
): NewAccountEvent[] {
  const due = calls.filter(
    ({ position, run_id, discarded, exempt }) =>
      position > account.through && !discarded && !exempt && account.holds.has(run_id),
  );
  const released = endings
    .filter(({ runId }) => account.holds.has(runId))
    .map(({ runId }) => runId);
  const left = new Map<string, Money>();
  const covered = due.map((call) => {
    const remainder = left.get(call.run_id) ?? remainderOf(account.holds.get(call.run_id));
    const amount = smaller(parseUsd(call.cost_usd ?? 0), remainder);
    left.set(call.run_id, remainder - amount);
    return { call, amount };
  });
  let available = account.balance - account.held;
  for (const runId of new Set(released))
    available += left.get(runId) ?? remainderOf(account.holds.get(runId));
  const charges = covered.map(({ call, amount }) => {
    const more = smaller(parseUsd(call.cost_usd ?? 0) - amount, available);
    available -= more;
    return { ...call, amount_usd: formatUsd(amount + more) };
  });
  if (charges.length === 0 && released.length === 0) return [];
  const through = Math.max(account.through, calls.at(-1)?.position ?? 0);
  return [
    { type: 'account.settled', data: { account_id: account.id, charges, released, through } },
  ];
}

/** For a hold whose run was refused or never came. A confirmed one is not touched. */
export function dropHold(
  account: AccountState,
  runId: string,
  expiredBy?: number,
): NewAccountEvent[] {
  const expiresAt = account.holds.get(runId)?.expiresAt;
  const isDue = expiresAt && Date.parse(expiresAt) <= (expiredBy ?? Infinity);
  return isDue ? settle(account, [], [{ position: 0, runId }]) : [];
}

export function summarise({
  id,
  balance,
  holds,
  creditKeys,
  through,
}: AccountState): NewAccountEvent[] {
  const listed = [...holds].map(([run_id, { total, settled, expiresAt }]) => {
    return {
      run_id,
      total_usd: formatUsd(total),
      settled_usd: formatUsd(settled),
      expires_at: expiresAt,
    };
  });
  return [
    {
      type: 'account.summarised',
      data: {
        account_id: id,
        balance_usd: formatUsd(balance),
        holds: listed,
        credit_keys: Object.fromEntries(creditKeys),
        through,
      },
    },
  ];
}
