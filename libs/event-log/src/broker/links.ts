import type { Broker } from './broker';
import { fromLeader, headerTextOf, type RawMessage } from './leader-reads';

/** A restored message has this in place of its guard, which the server would check again. */
export const PREVIOUS_HEADER = 'Runnel-Previous';
const GUARD = new RegExp(
  `\\r\\n(?:(?:Nats-Expected-Last-Subject-Sequence|${PREVIOUS_HEADER}): (\\d+)|Nats-Expected-Last-Msg-Id: )`,
);

/** A guard stays in its stored message, and says where the resource's event before it stands. Zero means none. */
export function previousOf(position: number, headers: string): number | undefined {
  const guard = GUARD.exec(headers);
  if (!guard) return undefined;
  return guard[1] === undefined ? position - 1 : Number(guard[1]);
}

export interface Link {
  message: RawMessage;
  /** Unknown for an event that was stored without a guard, or restored from a backup of 0.1.0's. */
  previous: number | undefined;
}

/**
 * A resource's events from one position back to another, which is left out. It ends early at an event that is gone or
 * has no guard. A search by subject would read every block between two events, and hold appends back meanwhile.
 */
export async function* walkBack(broker: Broker, from: number, after = 0): AsyncGenerator<Link> {
  for (let seq: number | undefined = from; seq !== undefined && seq > after;) {
    const message = await fromLeader(broker, { seq });
    if (!message) return;
    const previous = previousOf(seq, headerTextOf(message));
    seq = previous !== undefined && previous < seq ? previous : undefined;
    yield { message, previous: seq };
  }
}

/** The positions of a resource's stored events up to one of them, oldest first, if the guards lead to all. */
export async function positionsThrough(
  broker: Broker,
  through: number,
): Promise<number[] | undefined> {
  const positions: number[] = [];
  for await (const { message, previous } of walkBack(broker, through)) {
    if (previous === undefined) return undefined;
    positions.push(message.seq);
  }
  return positions.reverse();
}
