import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  EVENT_VERSION,
  RunnelError,
  type Idempotency,
  type JsonObject,
  type LogEvent,
  type Ref,
} from '@runnel/contracts';
import { KeyedQueue } from '../keyed-queue';
import { append } from './append';
import type { Journal } from './journal';
import { Journals } from './journals';

/** Who asked, and under which trace and key. */
export interface Origin {
  actor?: string;
  traceparent?: string;
  idempotency?: Idempotency;
}

export interface Outcome<State, Event extends LogEvent> {
  journal: Journal<State, Event>;
  appended: Event[];
}

interface NewEvent {
  type: string;
  data: JsonObject;
  /** For an event of a second command, which has a key of its own or none. */
  idempotency?: Idempotency;
  /** Given as undefined for an event that is not the caller's doing. */
  actor?: undefined;
}

/** A decider that has to wait, as for a prompt's rendering, is asked again if the state has moved meanwhile. */
export type Decider<State, Decided> = (state: State) => Decided[] | Promise<Decided[]>;

const MAX_ROUNDS = 200;

export function idempotencyConflict(): RunnelError {
  return new RunnelError(
    'idempotency_conflict',
    'This Idempotency-Key was used with another body. Send the same body, or a new key.',
  );
}

/** The journals of one kind of resource, and the only way to write to them: load, decide, append. */
export class Aggregates<State, Decided extends NewEvent, Event extends LogEvent> extends Journals<
  State,
  Event
> {
  private readonly turns = new KeyedQueue();

  /**
   * Each event is its own append, and the decider may be asked again between any two, so it must
   * give only what is still to do.
   */
  async execute(
    ref: Ref,
    decide: Decider<State, Decided>,
    origin: Origin = {},
  ): Promise<Outcome<State, Event>> {
    const journal = this.pin(ref);
    try {
      const appended = await this.turns.run(journal.subject, () =>
        this.run(journal, decide, origin),
      );
      return { journal, appended };
    } finally {
      this.unpin(journal);
    }
  }

  private async run(
    journal: Journal<State, Event>,
    decide: Decider<State, Decided>,
    origin: Origin,
  ): Promise<Event[]> {
    const appended: Event[] = [];
    const startedAt = performance.now();
    for (let round = 0; round < MAX_ROUNDS; round++) {
      if (isRepeat(journal.keys, origin.idempotency)) return appended;
      // An append on stale state fails its guard. A refusal or a no-op has no guard, so it stands
      // only if the journal has been confirmed with NATS since the command began.
      const confirmed = journal.confirmedAt >= startedAt;
      let decided: Decided[] = [];
      const { sequence } = journal;
      try {
        const decision = decide(journal.state);
        decided = decision instanceof Promise ? await decision : decision;
      } catch (error) {
        if (confirmed && journal.sequence === sequence) throw error;
      }
      if (journal.sequence !== sequence) continue;
      if (decided.length === 0) {
        if (confirmed) return appended;
        await this.confirm(journal);
      } else if (await this.appendAll(journal, decided, origin, appended)) {
        return appended;
      } else if (round > 2) {
        await sleep(Math.random() * Math.min(round, 20));
      }
    }
    throw new RunnelError('unavailable', 'Too many writers race for this resource. Retry shortly.');
  }

  private async appendAll(
    journal: Journal<State, Event>,
    decided: Decided[],
    { actor, traceparent, idempotency }: Origin,
    appended: Event[],
  ): Promise<boolean> {
    // Only the last event uses the key up, so a command that was cut off is finished by its retry.
    const keyed = decided.findLast((one) => !('idempotency' in one));
    let events = decided.map((one, at) => {
      const { type, data, ...about } = one;
      return {
        id: randomUUID(),
        type,
        version: EVENT_VERSION,
        time: new Date().toISOString(),
        tenant: journal.ref.tenant,
        ...this.kind.identify?.(journal.ref),
        ...about,
        sequence: journal.sequence + at + 1,
        ...(actor && !('actor' in one) && { actor }),
        ...(traceparent && { traceparent }),
        ...(idempotency && one === keyed && { idempotency }),
        data,
      } as LogEvent as Event;
    });
    while (events.length > 0) {
      const stored = await append(this, journal, events);
      if (stored.length === 0) return false;
      appended.push(...stored);
      events = events.slice(stored.length);
    }
    return true;
  }
}

export function isRepeat(keys: ReadonlyMap<string, string>, given?: Idempotency): boolean {
  const body = given && keys.get(given.key);
  if (body !== undefined && body !== given?.body) throw idempotencyConflict();
  return body !== undefined;
}
