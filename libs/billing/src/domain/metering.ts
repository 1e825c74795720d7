import { endsRun, type Charge, type NewUsageEvent, type SessionEvent } from '@runnel/contracts';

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
