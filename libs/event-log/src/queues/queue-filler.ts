import { setTimeout as sleep } from 'node:timers/promises';
import { LOG_STREAM, subjectMatcher } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { eventHeaders } from '../broker/event-headers';
import type { Delivered } from '../broker/recent-appends';
import { readPage, type Page } from '../broker/stream-reads';
import { parseEvent, UnreadableEvent } from '../journals/event-codec';
import type { Logger } from '../logger';
import {
  addQueueDurable,
  listQueues,
  loadCheckpoint,
  queueInbox,
  saveCheckpoint,
  type Checkpoint,
} from './queues';

const POLL_MS = 100;
const LIST_MS = 1000;
const REST_MS = 1000;
/** A queue with this much unacknowledged gets no more. The log keeps the rest for it. */
const FULL = { messages: 10_000, bytes: 64 * 1024 * 1024 };
/** Without a match, the checkpoint is saved once in so many positions. */
const SAVE_EVERY = 5000;
const WINDOW = 32;

interface Queue {
  stream: string;
  checkpoint: Checkpoint;
  wanted: RegExp;
  /** How far the log has been read, which may be past the saved checkpoint. */
  after: number;
  restsUntil: number;
  isFailing: boolean;
}

/** Copies events from the log into outside consumers' queues. Replicas may race, since NATS drops a repeated id. */
export class QueueFiller {
  private readonly queues = new Map<string, Queue>();
  private listedAt = -Infinity;

  constructor(
    private readonly broker: Broker,
    private readonly logger: Logger,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (performance.now() - this.listedAt >= LIST_MS) await this.list();
      // Queues that are level share one read.
      const pages = new Map<number, Promise<Page>>();
      const due = [...this.queues.values()].filter(
        ({ restsUntil }) => restsUntil <= performance.now(),
      );
      let isBehind = false;
      for (const queue of due) isBehind = (await this.advance(queue, pages)) || isBehind;
      if (!isBehind) await sleep(due.length > 0 ? POLL_MS : LIST_MS, undefined, { ref: false });
    }
  }

  /** A queue that cannot be read now is found by a later call. */
  private async list(): Promise<void> {
    const { broker, queues } = this;
    this.listedAt = performance.now();
    const streams = await listQueues(broker).catch(() => [...queues.keys()]);
    for (const stream of queues.keys()) if (!streams.includes(stream)) queues.delete(stream);
    for (const stream of streams.filter((name) => !queues.has(name)))
      await this.open(stream).catch(() => undefined);
  }

  private async open(stream: string): Promise<void> {
    const checkpoint = await loadCheckpoint(this.broker, stream);
    if (!checkpoint) return;
    // A restored queue has no durable yet.
    await addQueueDurable(this.broker, checkpoint.id);
    const { subjects, after } = checkpoint;
    this.queues.set(stream, {
      stream,
      checkpoint,
      wanted: subjectMatcher(subjects),
      after,
      restsUntil: 0,
      isFailing: false,
    });
  }

  /** Says whether the log has more for it at once. */
  private async advance(queue: Queue, pages: Map<number, Promise<Page>>): Promise<boolean> {
    try {
      const page =
        pages.get(queue.after) ??
        readPage(this.broker, LOG_STREAM, undefined, { seq: queue.after + 1 });
      if (pages.size > 0 && !pages.has(queue.after)) pages.clear();
      pages.set(queue.after, page);
      const { messages, remaining } = await page;
      const tookAll = await this.fill(queue, messages);
      queue.isFailing = false;
      if (tookAll) return remaining > 0;
    } catch (error) {
      if (!queue.isFailing && this.broker.connected)
        this.logger.warn({ err: error, queue: queue.stream }, 'cannot fill a queue; retrying');
      queue.isFailing = true;
    }
    queue.restsUntil = performance.now() + REST_MS;
    return false;
  }

  private async fill(queue: Queue, messages: Delivered[]): Promise<boolean> {
    const { broker } = this;
    const wanted = messages.filter(({ subject }) => queue.wanted.test(subject));
    if (wanted.length > 0) {
      const { state } = await broker.manager.streams.info(queue.stream);
      if (state.messages >= FULL.messages || state.bytes >= FULL.bytes) return false;
      await this.skipSaved(queue);
    }
    const unsent = wanted.filter(({ position }) => position > queue.after);
    for (let at = 0; at < unsent.length; at += WINDOW)
      await Promise.all(unsent.slice(at, at + WINDOW).map((message) => this.copy(queue, message)));
    queue.after = Math.max(queue.after, messages.at(-1)?.position ?? 0);
    if (unsent.length === 0 && queue.after - queue.checkpoint.after < SAVE_EVERY) return true;
    await this.skipSaved(queue);
    queue.checkpoint = { ...queue.checkpoint, after: queue.after };
    await saveCheckpoint(broker, queue.checkpoint);
    return true;
  }

  /** Another replica may be further on, and NATS remembers an id for two minutes only. */
  private async skipSaved(queue: Queue): Promise<void> {
    const saved = await loadCheckpoint(this.broker, queue.stream);
    queue.after = Math.max(queue.after, saved?.after ?? 0);
  }

  private async copy(
    { stream, checkpoint }: Queue,
    { subject, json, position }: Delivered,
  ): Promise<void> {
    try {
      const headers = eventHeaders(parseEvent(json, position), { leads: true, copyOf: position });
      this.broker.room.take(json.length);
      await this.broker.requests.append(stream, queueInbox(checkpoint, subject), json, headers);
    } catch (error) {
      // The projections report a damaged event, and it must not stop the ones after it.
      if (!(error instanceof UnreadableEvent)) throw error;
    }
  }
}
