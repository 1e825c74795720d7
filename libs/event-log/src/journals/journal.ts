import { logSubject, messageOf, type LogEvent, type Ref, type Stamp } from '@runnel/contracts';
import { UnreadableEvent, type Entry } from './event-codec';

export type Stamped = Stamp & { type: string };

/** One kind of thing whose events are appended under a guard and folded in order. */
export interface Kind<State, Event> {
  name: string;
  initial(id: string): State;
  apply(state: State, event: Event): void;
  /** The types of events that leave nothing of the state before them: tombstones and summaries. */
  startsOver: readonly string[];
  /** The type of a summary, which is worth looking for before a long journal is read. */
  summary?: string;
  /** The envelope fields that name the resource. */
  identify?(ref: Ref): Partial<LogEvent>;
}

/** One resource's events without a gap, from its start or from where it last started over; and their fold. */
export class Journal<State, Event extends Stamped> {
  readonly subject: string;
  readonly events: Event[] = [];
  private readonly positions: number[] = [];
  /** The sequence of the journal's last event. */
  sequence = 0;
  /** The digest of the body that each idempotency key was used with. */
  readonly keys = new Map<string, string>();
  readonly listeners = new Set<(event: Event) => void>();
  /** Where the last event stands in the stream. The next append is guarded by this position. */
  position = 0;
  bytes = 0;
  /** When, by `performance.now()`, the leader last had nothing more. */
  confirmedAt = -Infinity;
  /** The events that this process last sent. It learns of those from the answers. */
  sentIds: readonly (string | null)[] = [];
  /** The read that is filling it now. */
  filling: Promise<void> | undefined;

  constructor(
    private readonly kind: Kind<State, Event>,
    readonly ref: Ref,
    readonly state: State = kind.initial(ref.id),
  ) {
    this.subject = logSubject(kind.name, ref, '>');
  }

  eventAt(sequence: number): Event | undefined {
    return this.events[this.events.length - 1 - (this.sequence - sequence)];
  }

  positionOf(sequence: number): number {
    return this.positions[this.positions.length - 1 - (this.sequence - sequence)] ?? 0;
  }

  /** Whether it has come as far as a log that holds so many events under each of its subjects. */
  covers(counts: Record<string, number>): boolean {
    const { name, startsOver } = this.kind;
    const stored = Object.values(counts).reduce((sum, count) => sum + count, 0);
    // A purge lowers the count, but leaves its tombstone.
    const hasStartedOver = startsOver.some((type) => logSubject(name, this.ref, type) in counts);
    return (
      this.sequence >= stored &&
      (!hasStartedOver || startsOver.includes(this.events[0]?.type ?? ''))
    );
  }

  /** Takes an event from any source. Says false if earlier ones are missing. */
  accept({ event, position, bytes }: Entry<Event>): boolean {
    if (position <= this.position) return true;
    const startsOver = this.kind.startsOver.includes(event.type);
    if (event.sequence > this.sequence + 1 && !startsOver) return false;
    if (event.sequence <= this.sequence) {
      throw new UnreadableEvent(position, `sequence ${event.sequence} is taken`);
    }
    try {
      this.kind.apply(this.state, event);
    } catch (error) {
      throw new UnreadableEvent(position, messageOf(error));
    }
    if (startsOver) {
      this.events.length = this.positions.length = this.bytes = 0;
      this.keys.clear();
    }
    this.events.push(event);
    this.positions.push(position);
    this.sequence = event.sequence;
    this.position = position;
    this.bytes += bytes;
    if (event.idempotency) this.keys.set(event.idempotency.key, event.idempotency.body);
    for (const listener of this.listeners) listener(event);
    return true;
  }
}
