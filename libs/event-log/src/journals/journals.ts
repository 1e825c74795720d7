import { hasCode, logSubject, type Ref } from '@runnel/contracts';
import { pauser } from '@runnel/pacing';
import { LRUCache } from 'lru-cache';
import type { Broker } from '../broker/broker';
import { countEvents, lastMessage, messageAt, nextMessage } from '../broker/leader-reads';
import { readBack } from '../broker/links';
import { isSmall, MAX_SEARCH } from '../broker/log-end';
import type { LogRecord } from '../broker/recent-appends';
import { BATCH_MESSAGES, readFrom } from '../broker/stream-reads';
import { logUnavailable, oldLeaderAnswered } from '../broker/unavailable';
import type { EventLog } from '../event-log';
import { KeyedQueue } from '../keyed-queue';
import { parseEvent, UnreadableEvent, type Entry, type EventCodec } from './event-codec';
import { Journal, type Kind, type Stamped } from './journal';

/** A projection's copy of a resource's first events. It gives none rather than wait. */
export type ProjectedEvents = (ref: Ref) => Promise<LogRecord[]>;

/** A few recent events come from the log as quickly as from Postgres. */
const FEW_EVENTS = 16;

/** How many log positions a batch may have the server search, in all and for each event that it finds. */
const NEAR_POSITIONS = 4096;
const DENSE_POSITIONS = 32;
/** About what a folded resource takes on the heap: its events as objects, and its own maps and sets. */
const heapBytes = (textBytes: number): number => 2 * textBytes + 8192;

export interface JournalsOptions {
  cacheBytes: number;
  projected?: ProjectedEvents;
}

/** The one way to read a resource: the cache, then the projection, then the log's tail. */
export class Journals<State, Event extends Stamped> {
  private readonly cache: LRUCache<string, Journal<State, Event>>;
  /** Journals in use, which must stay the only copy whatever the cache evicts. */
  private readonly pinned = new Map<
    string,
    { journal: Journal<State, Event>; pins: number; isSpent?: true }
  >();

  private readonly searches = new KeyedQueue();
  readonly broker: Broker;
  readonly codec: EventCodec;
  readonly artifacts: EventLog['artifacts'];

  constructor(
    readonly kind: Kind<State, Event>,
    { broker, codec, artifacts }: EventLog,
    private readonly options: JournalsOptions,
  ) {
    this.broker = broker;
    this.codec = codec;
    this.artifacts = artifacts;
    this.cache = new LRUCache({ maxSize: options.cacheBytes });
  }

  /** What this process knows without asking, which may be nothing. Call `unpin` afterwards. */
  pin(ref: Ref): Journal<State, Event> {
    const key = keyOf(ref);
    const entry = this.pinned.get(key) ?? {
      journal: this.cache.get(key) ?? new Journal(this.kind, ref),
      pins: 0,
    };
    entry.pins += 1;
    this.pinned.set(key, entry);
    return entry.journal;
  }

  unpin(journal: Journal<State, Event>): void {
    const key = keyOf(journal.ref);
    const entry = this.pinned.get(key);
    if (!entry || --entry.pins > 0) return;
    this.pinned.delete(key);
    // The cache keeps an entry's first size, so a grown journal has to go in anew.
    this.cache.delete(key);
    // A journal that is larger than the cache still gets half of the cache, or each request would
    // read it anew.
    const size = Math.min(heapBytes(journal.bytes), Math.ceil(this.options.cacheBytes / 2));
    if (journal.position > 0 && !entry.isSpent) this.cache.set(key, journal, { size });
  }

  /** Keeps a pinned journal out of the cache, as one that is unlikely to be read again. */
  evict({ ref }: Journal<State, Event>): void {
    const entry = this.pinned.get(keyOf(ref));
    if (entry) entry.isSpent = true;
  }

  /** Sees every append that was acknowledged more than `maxAgeMs` before the call. */
  async read(ref: Ref, maxAgeMs = 0): Promise<Journal<State, Event>> {
    const journal = this.pin(ref);
    try {
      if (performance.now() - journal.confirmedAt >= maxAgeMs) await this.confirm(journal);
      return journal;
    } finally {
      this.unpin(journal);
    }
  }

  /** Whether what this process has of a resource is known, without asking, to have been all of it so recently. */
  isCurrent(ref: Ref, maxAgeMs: number): boolean {
    const journal = this.pinned.get(keyOf(ref))?.journal;
    // Beside another writer, a copy can go stale at any moment.
    if (!journal || !this.broker.own.isOnlyWriter) return false;
    const aloneAt = journal.position > 0 ? this.broker.own.aloneAt(journal.position) : -Infinity;
    return performance.now() - Math.max(journal.confirmedAt, aloneAt) < maxAgeMs;
  }

  /** Brings a journal level with the stream's leader. */
  async confirm(journal: Journal<State, Event>): Promise<void> {
    const askedAt = performance.now();
    const { broker } = this;
    const counts = broker.mayHaveOldLeader && (await countEvents(broker, journal.subject));
    const last = await lastMessage(broker, journal.subject);
    if (last) await this.reach(journal, last);
    if (counts && !journal.covers(counts)) throw oldLeaderAnswered();
    journal.confirmedAt = Math.max(journal.confirmedAt, askedAt);
  }

  /** Takes a message that is known to be stored, reading any that are missing before it. */
  async reach(journal: Journal<State, Event>, record: LogRecord): Promise<void> {
    if (record.position <= journal.position) return;
    const decoded = this.codec.decode<Event>(record);
    const entry = decoded instanceof Promise ? await decoded : decoded;
    while (!journal.accept(entry)) {
      journal.filling ??= this.fill(journal, entry).finally(() => {
        journal.filling = undefined;
      });
      await journal.filling;
    }
  }

  private async fill(
    journal: Journal<State, Event>,
    { position, event }: Entry<Event>,
  ): Promise<void> {
    const { broker } = this;
    const isRecent = broker.watch.end - position <= NEAR_POSITIONS;
    if (journal.position === 0) {
      // If the journal began before this window, none of the events that are read is accepted.
      const near = Math.max(1, position - NEAR_POSITIONS);
      if (isRecent && event.sequence < FEW_EVENTS)
        await this.acceptAll(journal, await readFrom(broker, journal.subject, near));
      if (journal.events.length === 0)
        await this.acceptAll(journal, await this.shortcutTo(journal));
      if (journal.events.length > 0) return;
    }
    const missing = event.sequence - journal.sequence;
    const span = position - journal.position;
    const isNear = isRecent && span <= NEAR_POSITIONS;
    const isDense = missing > BATCH_MESSAGES && span <= missing * DENSE_POSITIONS;
    const seq = journal.position + 1;
    const inBatches = isNear || (isDense && (await isSmall(broker)));
    await this.acceptAll(
      journal,
      await (inBatches ? readFrom(broker, journal.subject, seq) : this.linkedTo(journal, position)),
    );
    if (journal.position >= seq) return;
    // One walk has shown that the guards do not lead here, so the rest is searched for too.
    for (let from = -1; journal.position > from && journal.sequence + 1 < event.sequence;) {
      from = journal.position;
      await this.acceptAll(journal, await this.search(journal, position - from));
    }
    if (journal.position < seq) throw new UnreadableEvent(seq, 'earlier events are missing');
  }

  /** What the journal lacks up to a position, as far back as the guards lead. */
  private linkedTo(journal: Journal<State, Event>, position: number): Promise<LogRecord[]> {
    return readBack(this.broker, { from: position, after: journal.position }, ({ subject }) =>
      this.kind.startsOver.some((type) => subject.endsWith(`.${type}`)),
    );
  }

  /** For events without guards. The server holds appends back while it searches, so long searches take turns. */
  private async search(
    { subject, position }: Journal<State, Event>,
    span: number,
  ): Promise<LogRecord[]> {
    const ask = (): Promise<LogRecord | undefined> =>
      nextMessage(this.broker, subject, position + 1);
    const next = await (span <= MAX_SEARCH ? ask() : this.searches.run('', ask)).catch(
      (error: unknown) => {
        throw hasCode(error, 'rate_limited') ? logUnavailable() : error;
      },
    );
    return next ? [next] : [];
  }

  private async acceptAll(journal: Journal<State, Event>, records: LogRecord[]): Promise<void> {
    const pause = pauser();
    for (const record of records) {
      const entry = this.codec.decode<Event>(record);
      if (!journal.accept(entry instanceof Promise ? await entry : entry)) return;
      const paused = pause(record.json.length);
      if (paused) await paused;
    }
  }

  /** The latest summary, for a kind that has them; else what the projection holds. */
  private async shortcutTo(journal: Journal<State, Event>): Promise<LogRecord[]> {
    const { name, summary } = this.kind;
    if (!summary) return this.projectionOf(journal);
    const message = await lastMessage(this.broker, logSubject(name, journal.ref, summary));
    return message ? [message] : [];
  }

  /** A projection of another log, such as one since restored, must not pass for this one. */
  private async projectionOf(journal: Journal<State, Event>): Promise<LogRecord[]> {
    const records = (await this.options.projected?.(journal.ref)) ?? [];
    const last = records.at(-1);
    if (!last) return [];
    const stored = await messageAt(this.broker, last.position);
    const same =
      stored !== undefined &&
      parseEvent(stored.json, stored.position).id === parseEvent(last.json, last.position).id;
    return same ? records : [];
  }
}

function keyOf({ tenant, id }: Ref): string {
  return `${tenant}/${id}`;
}
