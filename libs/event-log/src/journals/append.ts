import { setTimeout as sleep } from 'node:timers/promises';
import type { PubAck } from '@nats-io/jetstream';
import { logSubject, type LogEvent, type Ref } from '@runnel/contracts';
import { logUnavailable, type Broker } from '../broker/broker';
import { nextMessage } from '../broker/stream-reads';
import { parseEvent } from './event-codec';
import { eventHeaders } from '../broker/event-headers';
import { isConflict, isStorageFull, writeFailure } from '../broker/write-errors';
import type { Journal } from './journal';
import type { Journals } from './journals';

const MAX_SENDS = 2;

/** Only a session's artifacts go under its own id: erasing it must not take those of an account of that name. */
function artifactOwner(kind: string, ref: Ref): Ref {
  return kind === 'session' ? ref : { tenant: ref.tenant, id: `\n${kind}` };
}

/** For a journal that has started over since, and no longer holds the event. */
async function idAfter(
  { broker }: { broker: Broker },
  { subject }: { subject: string },
  position: number,
): Promise<string | undefined> {
  const message = await nextMessage(broker, subject, position + 1);
  return message ? parseEvent(message.json, message.position).id : undefined;
}

/**
 * Appends an event if its journal has not grown since the event was decided, and says whether it
 * was stored. Either way the journal then holds what came before.
 */
export async function append<State, Event extends LogEvent>(
  journals: Journals<State, Event>,
  journal: Journal<State, Event>,
  event: Event,
): Promise<boolean> {
  const { broker, codec, kind } = journals;
  if (event.sequence !== journal.sequence + 1) return false;
  const guard = { subject: journal.subject, position: journal.position };
  const { json, bytes } = await codec.encode(artifactOwner(kind.name, journal.ref), event);
  const subject = logSubject(kind.name, journal.ref, event.type);

  const headers = eventHeaders(event, guard);
  journal.lastSentId = event.id;
  for (let send = 1; ; send++) {
    if (!broker.connected) throw logUnavailable();
    const sentAt = performance.now();
    let position: number;
    try {
      position = (await broker.requests.send<PubAck>(subject, json, headers)).seq;
    } catch (error) {
      if (isStorageFull(error)) throw writeFailure(error);
      // A send that timed out may have been stored, and may be what a later one conflicts with.
      await journals.confirm(journal);
      if (journal.sequence >= event.sequence) {
        const winner =
          journal.eventAt(event.sequence)?.id ?? (await idAfter(journals, journal, guard.position));
        return winner === event.id;
      }
      if (isConflict(error) && send === 1) return false;
      if (send === MAX_SENDS) throw logUnavailable(error);
      await sleep(50);
      continue;
    }
    broker.recent.add({ position, subject, json });
    // The guard held, so the leader had nothing that the journal lacks.
    journal.confirmedAt = Math.max(journal.confirmedAt, sentAt);
    journal.accept({ position, event, bytes });
    return true;
  }
}
