import { endsRun, type DataOf } from '@runnel/contracts';
import type { Charge, NewUsageEvent, Payer, SessionEvent } from '@runnel/contracts';
import type { Run } from '../runs/run';

/** The tenant's own account has the tenant's name, so a user of that name gets a prefix. */
export function accountIdOf(tenant: string, userId: string | null | undefined): string {
  if (userId === null || userId === undefined) return tenant;
  return userId.replace(/^(user:)*/, '') === tenant ? `user:${userId}` : userId;
}

export function payerOf({ account, record, steps }: Run): Payer {
  return {
    ...account,
    agent_id: record.agent_id,
    provider: record.provider,
    model: record.model,
    step: steps + 1,
  };
}

/** A finished model call. `exempt` says that no account pays for it. */
export type CallRecord = Omit<DataOf<'message.completed'>, 'payer'> & { exempt?: boolean };

export function withPayer(run: Run, { exempt, ...call }: CallRecord): DataOf<'message.completed'> {
  return { ...call, payer: { ...payerOf(run), ...(exempt && { exempt }) } };
}

/** The model call that an event records, if it used anything that is known. */
export function chargeIn(event: SessionEvent, position: number): Charge | undefined {
  if (event.type !== 'message.completed' && event.type !== 'message.discarded') return undefined;
  const { payer, usage, price, cost_usd = null } = event.data;
  if (!payer || !usage) return undefined;
  return {
    ...payer,
    position,
    time: event.time,
    run_id: event.run_id,
    usage,
    price,
    cost_usd,
    discarded: event.type === 'message.discarded',
  };
}

export function endedAccountIn(event: SessionEvent): string | undefined {
  return endsRun(event.type) && 'account_id' in event.data ? event.data.account_id : undefined;
}

export function meter({ through }: { through: number }, calls: readonly Charge[]): NewUsageEvent[] {
  const charges = calls.filter(({ position }) => position > through);
  const last = charges.at(-1);
  return last ? [{ type: 'usage.metered', data: { charges, through: last.position } }] : [];
}
