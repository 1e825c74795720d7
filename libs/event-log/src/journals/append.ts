import { setTimeout as sleep } from 'node:timers/promises';
import { LOG_STREAM, logSubject, type LogEvent, type Ref } from '@runnel/contracts';
import { NotSent } from '../broker/append-window';
import type { Broker } from '../broker/broker';
import { eventHeaders, type Guard } from '../broker/event-headers';
import { nextMessage } from '../broker/leader-reads';
import { SHORTCUT_EVENTS } from '../broker/links';
import { isConflict, isStorageFull } from '../broker/write-errors';
import { idOf, type Encoded } from './event-codec';
import type { Journal } from './journal';
import type { Journals } from './journals';

const MAX_SENDS = 2;
/** The most events that are sent without waiting for the first to be stored. */
const MAX_CHAIN = 8;
/** About what a stored event takes beside its body. */
const HEADER_BYTES = 600;

interface Outgoing<Event> extends Encoded {
  event: Event;
  subject: string;
  earlier: number;
}

/** Only a session's artifacts go under its own id: erasing it must not take those of an account of that name. */
function artifactOwner(kind: string, ref: Ref): Ref {
  return kind === 'session' ? ref : { tenant: ref.tenant, id: `\n${kind}` };
}

/** Gives the position, or else the error. */
function send(
  broker: Broker,
  { event, subject, json, earlier }: Outgoing<LogEvent>,
  guard: Guard,
): Promise<number | { error: unknown }> {
  const sentAt = performance.now();
  const headers = eventHeaders(event, { ...guard, earlier });
  return broker.requests.append(LOG_STREAM, subject, json, headers, 'afterId' in guard).then(
    ({ seq }) => {
      broker.own.add(seq, sentAt);
      return seq;
    },
    (error: unknown) => ({ error }),
  );
}

/**
 * Appends the first events of a decision if their journal has not grown since it was made, and
 * gives those that were stored. If that is none, the journal then holds what came before.
 */
export async function append<State, Event extends LogEvent>(
  journals: Journals<State, Event>,
  journal: Journal<State, Event>,
  events: Event[],
): Promise<Event[]> {
  const { broker, codec, kind } = journals;
  if (events[0]?.sequence !== journal.sequence + 1) return [];
  const { subject, position } = journal;
  const chain: Outgoing<Event>[] = [];
  // A cluster checks a message id only after it has replicated the message.
  for (const event of events.slice(0, broker.isClustered ? 1 : MAX_CHAIN)) {
    const encoded = await codec.encode(artifactOwner(kind.name, journal.ref), event);
    const { sequence, type } = event;
    const earlier =
      sequence % SHORTCUT_EVENTS === 0 ? journal.positionOf(sequence - SHORTCUT_EVENTS) : 0;
    chain.push({ event, subject: logSubject(kind.name, journal.ref, type), earlier, ...encoded });
  }

  if (!broker.connected) throw broker.room.failure(undefined);
  broker.room.take(chain.reduce((sum, { json }) => sum + json.length + HEADER_BYTES, 0));
  journal.sentIds = chain.map(({ event }) => event.id);
  const sentAt = performance.now();
  const sent = chain.map((outgoing, at) => {
    const afterId = chain[at - 1]?.event.id;
    const guard = afterId ? { afterId } : { subject, position };
    return { outgoing, answer: send(broker, outgoing, { ...guard, leads: at < chain.length - 1 }) };
  });

  const stored: Event[] = [];
  let previous = position;
  for (const { outgoing, answer } of sent) {
    const storedAt = await confirmStored(journals, journal, outgoing, await answer, previous);
    if (storedAt === undefined) break;
    stored.push(outgoing.event);
    previous = storedAt;
    // The guard stored, so the leader had nothing that the journal lacks.
    journal.confirmedAt = Math.max(journal.confirmedAt, sentAt);
  }
  if (stored.length < chain.length) await takeBack(journals, journal, chain.slice(stored.length));
  return stored;
}

/** Removes the large fields of events that lost to a tombstone, since its purge may be over already. */
async function takeBack<State, Event extends LogEvent>(
  { kind, artifacts }: Journals<State, Event>,
  { ref, events }: Journal<State, Event>,
  lost: Outgoing<Event>[],
): Promise<void> {
  if (events[0]?.type !== 'session.erased') return;
  const refs = lost.flatMap((outgoing) => outgoing.artifacts ?? []);
  if (refs.length > 0) await artifacts.remove(artifactOwner(kind.name, ref), refs);
}

/** Finds out where an event that was sent is stored, if it is, sending it again if nothing says that it cannot be. */
async function confirmStored<State, Event extends LogEvent>(
  journals: Journals<State, Event>,
  journal: Journal<State, Event>,
  outgoing: Outgoing<Event>,
  firstAnswer: number | { error: unknown },
  previous: number,
): Promise<number | undefined> {
  const { broker } = journals;
  const { event, subject, json, bytes } = outgoing;
  let answer = firstAnswer;
  for (let sends = 1; typeof answer !== 'number'; sends++) {
    const { error } = answer;
    if (isStorageFull(error) || (error instanceof NotSent && sends === 1))
      throw broker.room.failure(error);
    // A send that timed out may have been stored, and may be what a later one conflicts with.
    await journals.confirm(journal);
    if (journal.sequence >= event.sequence) {
      const stored = journal.eventAt(event.sequence);
      if (stored) return stored.id === event.id ? journal.positionOf(event.sequence) : undefined;
      // The journal has started over since.
      const winner = await nextMessage(broker, journal.subject, previous + 1);
      return winner && idOf(winner.json) === event.id ? winner.position : undefined;
    }
    // An old leader may refuse what its successor is storing.
    if (isConflict(error) && sends === 1 && !broker.mayHaveOldLeader) return undefined;
    if (sends === MAX_SENDS) throw broker.room.failure(error);
    await sleep(50);
    if (!broker.connected) throw broker.room.failure(error);
    answer = await send(broker, outgoing, { subject: journal.subject, position: previous });
  }
  broker.watch.noteStored(answer);
  broker.recent.add({ position: answer, subject, json });
  journal.accept({ position: answer, event, bytes });
  return answer;
}
