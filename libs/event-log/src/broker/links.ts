import type { Broker } from './broker';
import { deliveredOf, fromLeader, headerTextOf, type RawMessage } from './leader-reads';
import type { Delivered } from './recent-appends';

/** A restored message has this in place of its guard, which the server would check again. */
export const PREVIOUS_HEADER = 'Runnel-Previous';
const GUARD = new RegExp(
  `\\r\\n(?:(?:Nats-Expected-Last-Subject-Sequence|${PREVIOUS_HEADER}): (\\d+)|Nats-Expected-Last-Msg-Id: )`,
);

/** Every so many events of a resource say where the one that many before them stands. */
export const SHORTCUT_EVENTS = 16;
export const SHORTCUT_HEADER = 'Runnel-Earlier';
const SHORTCUT = new RegExp(`\\r\\n${SHORTCUT_HEADER}: (\\d+)`);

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
  /** Where its shortcut leads, or zero if it has none. */
  earlier: number;
}

/**
 * A resource's events from one position back to another, which is left out. It ends early at an event that is gone or
 * has no guard. A search by subject would read every block between two events, and hold appends back meanwhile.
 */
async function* walkBack(broker: Broker, from: number, after = 0): AsyncGenerator<Link> {
  for (let seq: number | undefined = from; seq !== undefined && seq > after;) {
    const message = await fromLeader(broker, { seq });
    if (!message) return;
    const headers = headerTextOf(message);
    const previous = previousOf(seq, headers);
    seq = previous !== undefined && previous < seq ? previous : undefined;
    yield { message, previous: seq, earlier: Number(SHORTCUT.exec(headers)?.[1] ?? 0) };
  }
}

/**
 * A resource's events in a span, oldest first and from the latest that `isStart`. One walk would wait for the server
 * at each event, so it forks at the shortcuts. Where an event is gone or has no guard, the result has a gap.
 */
export async function readBack(
  broker: Broker,
  span: { from: number; after: number },
  isStart: (message: { subject: string }) => boolean,
): Promise<Delivered[]> {
  const messages: Delivered[] = [];
  let hasFailed = false;
  const walk = async (from: number, after: number): Promise<void> => {
    for await (const { message, previous = 0, earlier } of walkBack(broker, from, after)) {
      messages.push(deliveredOf(message));
      if (hasFailed || isStart(message)) return;
      // While reads wait, a fork would only put other requests further back.
      if (earlier <= after || earlier >= previous || broker.gates.message.hasQueue()) continue;
      await Promise.all([walk(earlier, after), walk(previous, earlier)]).catch((error: unknown) => {
        hasFailed = true;
        throw error;
      });
      return;
    }
  };
  await walk(span.from, span.after);
  messages.sort((a, b) => a.position - b.position);
  // A shortcut can pass a start that was sent together with it.
  return messages.slice(Math.max(0, messages.findLastIndex(isStart)));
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
