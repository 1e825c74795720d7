import { logSubject, parseSubject, type EventOf, type LogEvent } from '@runnel/contracts';
import { lastMessage, messageAt, UnreadableEvent, type EventLog } from '@runnel/event-log';
import { jsonBuffers } from '@runnel/pacing';
import { TOMBSTONES } from './tables/schema';

export interface Sendable {
  event: Pick<LogEvent, 'id' | 'type' | 'traceparent' | 'run_id'>;
  body: Buffer<ArrayBuffer>;
}

/** Reads an event for sending. Gives nothing if it has been erased, or belongs to a session that is not to be stored. */
export async function sendableAt(
  { broker, codec }: EventLog,
  position: number,
): Promise<Sendable | undefined> {
  const message = await messageAt(broker, position);
  if (message?.position !== position) return undefined;
  const { kind, ref } = parseSubject(message.subject);
  const latest = (type: string): ReturnType<typeof lastMessage> =>
    lastMessage(broker, logSubject(kind, ref, type));
  const entry = await Promise.try(() => codec.decode<LogEvent>(message)).catch((error: unknown) => {
    // A purge takes the large fields too.
    if (!(error instanceof UnreadableEvent)) throw error;
  });
  if (!entry) return undefined;
  const { idempotency: _digests, ...event } = entry.event;
  const body = Buffer.concat(await jsonBuffers(event));
  // The purge comes some time after the tombstone, so the event's presence proves nothing.
  const tombstone = TOMBSTONES[kind];
  const [erased, created] = await Promise.all([
    tombstone === undefined ? undefined : latest(tombstone),
    kind === 'session' && event.type !== tombstone ? latest('session.created') : undefined,
  ]);
  const isThrowaway =
    created &&
    codec.decodeInline<EventOf<'session.created'>>(created).event.data.erase_at !== undefined;
  const { id, type, traceparent, run_id } = event;
  return isThrowaway || (erased?.position ?? 0) > position
    ? undefined
    : { event: { id, type, traceparent, run_id }, body };
}
