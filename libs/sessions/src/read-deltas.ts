import { LIVE_STREAM, liveSubject, type DeltaEvent } from '@runnel/contracts';
import { fromLeader, readPage, type Broker, type Start } from '@runnel/event-log';
import type { SessionJournal } from './sessions';

/** In a cluster, the two streams may be led by servers whose clocks differ. */
const CLOCK_SLACK_MS = 2000;
const MAX_BATCHES = 64;

/** The live stream is a convenience, so what is not a delta is passed over. */
export function parseDelta(json: string): DeltaEvent | undefined {
  try {
    const event = JSON.parse(json) as DeltaEvent;
    return typeof event.data.text === 'string' ? event : undefined;
  } catch {
    return undefined;
  }
}

/** The deltas of a session that the live stream still holds, from about one of its events. Only the broker's clock is used. */
export async function readDeltas(
  broker: Broker,
  journal: SessionJournal,
  sequence: number,
): Promise<DeltaEvent[]> {
  const { ref } = journal;
  const since = (await fromLeader(broker, { seq: journal.positionOf(sequence) }))?.time;
  if (!since) return [];
  const deltas: DeltaEvent[] = [];
  let start: Start = { start_time: new Date(Date.parse(since) - CLOCK_SLACK_MS) };
  for (let batches = 0; batches < MAX_BATCHES; batches++) {
    const { messages, remaining } = await readPage(broker, LIVE_STREAM, liveSubject(ref), start);
    deltas.push(...messages.flatMap(({ json }) => parseDelta(json) ?? []));
    const last = messages.at(-1);
    if (!last || remaining === 0) break;
    start = { seq: last.position + 1 };
  }
  return deltas;
}
