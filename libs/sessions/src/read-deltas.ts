import { LIVE_STREAM, liveSubject, type DeltaEvent, type Ref } from '@runnel/contracts';
import { readPage, type Broker, type Start } from '@runnel/event-log';

/** Event times come from a service's clock, and the stream's from the broker's. */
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

/** The deltas of a session that the live stream still holds, from about a time. */
export async function readDeltas(broker: Broker, ref: Ref, since: string): Promise<DeltaEvent[]> {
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
