import { setTimeout as sleep } from 'node:timers/promises';
import { logSubject, type LogEvent } from '@runnel/contracts';
import { logUnavailable } from '../broker/broker';
import { eventHeaders } from '../broker/event-headers';
import { isConflict, isStorageFull, writeFailure } from '../broker/write-errors';
import type { Journal } from './journal';
import type { Journals } from './journals';

const MAX_SENDS = 2;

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
  if (event.sequence !== journal.events.length + 1) return false;
  const expect = {
    lastSubjectSequence: journal.position,
    lastSubjectSequenceSubject: journal.subject,
  };
  const { json, bytes } = await codec.encode(journal.ref, event);
  const subject = logSubject(kind.name, journal.ref, event.type);

  for (let send = 1; ; send++) {
    if (!broker.connected) throw logUnavailable();
    let position: number;
    try {
      position = (await broker.js.publish(subject, json, { expect, headers: eventHeaders(event) }))
        .seq;
    } catch (error) {
      if (isStorageFull(error)) throw writeFailure(error);
      // A send that timed out may have been stored, and may be what a later one conflicts with.
      await journals.confirm(journal);
      const winner = journal.events[event.sequence - 1];
      if (winner) return winner.id === event.id;
      if (isConflict(error) && send === 1) return false;
      if (send === MAX_SENDS) throw logUnavailable(error);
      await sleep(50);
      continue;
    }
    journal.accept({ position, event, bytes });
    return true;
  }
}
