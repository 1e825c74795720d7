import { endsRun, type Charge, type NewUsageEvent, type SessionEvent } from '@runnel/contracts';

/** The events that record a model call, and whether the call is the operator's cost. */
const IS_DISCARDED: Partial<Record<SessionEvent['type'], boolean>> = {
  'message.completed': false,
  'output.rejected': false,
  'context.summarized': false,
  'title.written': false,
  'memory.learned': false,
  'message.discarded': true,
  'side_call.failed': true,
};

/** The model call that an event records, if it used anything that is known. */
export function chargeIn(event: SessionEvent, position: number): Charge | undefined {
  const discarded = IS_DISCARDED[event.type];
  if (discarded === undefined || !('payer' in event.data) || event.run_id === undefined)
    return undefined;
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
    discarded,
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
