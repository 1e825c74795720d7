import { logSubject, messageOf } from '@runnel/contracts';
import type { Ref, SessionEvent, Stamp, TenantEvent } from '@runnel/contracts';
import { applyToSession, applyToTenant, initialSession, initialTenant } from '@runnel/domain';
import type { Session, Tenant } from '@runnel/domain';
import { UnreadableEvent, type Entry } from './event-codec';

export type Stamped = Stamp & { type: string };

/** One kind of thing whose events are appended under a guard and folded in order. */
export interface Kind<State, Event> {
  name: string;
  initial(id: string): State;
  apply(state: State, event: Event): void;
}

export const SESSION_KIND: Kind<Session, SessionEvent> = {
  name: 'session',
  initial: initialSession,
  apply: applyToSession,
};

export const TENANT_KIND: Kind<Tenant, TenantEvent> = {
  name: 'tenant',
  initial: initialTenant,
  apply: applyToTenant,
};

export type SessionJournal = Journal<Session, SessionEvent>;
export type TenantJournal = Journal<Tenant, TenantEvent>;

/** A gapless prefix of one resource's events, and their fold. It only ever grows. */
export class Journal<State, Event extends Stamped> {
  readonly subject: string;
  readonly state: State;
  /** The event with sequence n is at index n - 1. */
  readonly events: Event[] = [];
  /** The digest of the body that each idempotency key was used with. */
  readonly keys = new Map<string, string>();
  readonly listeners = new Set<(event: Event) => void>();
  /** Where its last event stands in the stream: the guard of the next append. */
  position = 0;
  bytes = 0;
  /** When, by `performance.now()`, the leader was last asked whether there is more. */
  confirmedAt = -Infinity;
  /** The read that is filling it now. */
  filling: Promise<void> | undefined;

  constructor(
    private readonly kind: Kind<State, Event>,
    readonly ref: Ref,
  ) {
    this.subject = logSubject(kind.name, ref, '>');
    this.state = kind.initial(ref.id);
  }

  /** Takes an event from any source. Says false if earlier ones are missing. */
  accept({ event, position, bytes }: Entry<Event>): boolean {
    if (position <= this.position) return true;
    if (event.sequence > this.events.length + 1) return false;
    if (event.sequence <= this.events.length) {
      throw new UnreadableEvent(position, `sequence ${event.sequence} is taken`);
    }
    try {
      this.kind.apply(this.state, event);
    } catch (error) {
      throw new UnreadableEvent(position, messageOf(error));
    }
    this.events.push(event);
    this.position = position;
    this.bytes += bytes;
    if (event.idempotency) this.keys.set(event.idempotency.key, event.idempotency.body);
    for (const listener of this.listeners) listener(event);
    return true;
  }
}
