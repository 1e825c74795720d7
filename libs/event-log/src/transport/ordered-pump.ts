import { setTimeout as sleep } from 'node:timers/promises';
import { feedSubject, LOG_STREAM, subjectMatcher } from '@runnel/contracts';
import pTimeout from 'p-timeout';
import type { Broker } from '../broker/broker';
import { messageAt } from '../broker/leader-reads';
import { endOfLog, holdsNone } from '../broker/log-end';
import type { Delivered } from '../broker/recent-appends';
import { REPLAY_MESSAGES } from '../broker/replay';
import { BATCH_MESSAGES, readPage, type Page } from '../broker/stream-reads';
import type { Logger } from '../logger';
import type { Batch, OrderedPattern } from './patterns';
import type { SharedReplay } from './shared-replay';

const POLL_MS = 1000;
const MAX_RETRY_MS = 2000;
/** With this many messages to read, a replay is worth setting up. */
const FAR_BEHIND = 2 * REPLAY_MESSAGES;
/** This pause keeps a server that refuses replays from being asked before every batch. */
const REPLAY_PAUSE_MS = 5000;
/** Under steady load a projection lingers this many times as long, so that more events share a transaction. */
const BUSY_FACTOR = 6;
const MAX_LINGER_MS = 600;
/** However many readers wait, batches are no closer together than this. */
const HURRIED_MS = 25;

const hurrySubject = (projection: string): string => `runnel.hurry.${projection}`;

/** Tells a projection that a reader waits for it, so that it stops lingering. */
export function hurry(broker: Broker, projection: string): void {
  if (broker.connected) broker.nats.publish(hurrySubject(projection));
}

/**
 * Feeds a projection batches in log order. It uses no durable consumer, which can deliver 2, 3, 1:
 * the projection's own checkpoint is the only position.
 */
export class OrderedPump {
  private readonly stopping = new AbortController();
  private readonly wanted: RegExp;
  private running: Promise<void> | undefined;
  private heard = false;
  private isHurried = false;
  private lingerMs = 0;
  private replayedAt = -Infinity;
  private wake: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly sharedReplay: SharedReplay,
    private readonly pattern: OrderedPattern,
    private readonly handle: (batch: Batch) => Promise<number>,
    private readonly logger: Logger,
  ) {
    this.wanted = subjectMatcher(pattern.subjects);
  }

  start(): Promise<void> {
    this.running = this.run();
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.wake?.();
    // A transaction that hangs is left behind: it commits whole or not at all.
    if (this.running) await pTimeout(this.running, { milliseconds: 1000, message: false });
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const { projection } = this.pattern;
    let after: number | undefined;
    let failures = 0;
    const readers = this.broker.nats.subscribe(hurrySubject(projection), {
      callback: () => {
        this.isHurried = true;
        this.wake?.();
      },
    });
    while (!signal.aborted) {
      try {
        after = await this.step(after ?? (await this.handle({ after, records: [] })));
        if (failures > 0) this.logger.info({ projection }, 'the projection is going on');
        failures = 0;
      } catch (error) {
        if (failures++ === 0)
          this.logger.warn({ projection, err: error }, 'the projection is waiting');
        after = undefined;
        await sleep(Math.min(MAX_RETRY_MS, 50 * 2 ** failures), undefined, { signal }).catch(
          () => undefined,
        );
      }
    }
    readers.unsubscribe();
  }

  /** Gives no position after a quiet spell, so that the checkpoint is looked at again. */
  private async step(after: number): Promise<number | undefined> {
    const wasWoken = this.heard;
    const startedAt = performance.now();
    const stopListening = this.listen();
    this.isHurried = false;
    try {
      const skipped = this.pattern.isSparse && !wasWoken ? await this.skipAhead(after) : after;
      if (skipped !== after) return skipped;
      const { messages, remaining } = await this.read(after);
      const next = await this.feed(after, messages);
      if (remaining >= FAR_BEHIND) return await this.catchUp(next, remaining);
      if (remaining > 0) return next;
      const isBehind = this.heard;
      // Beside an old leader, a reader cannot tell that the rest of the log is nothing to it.
      const isNeeded = (): boolean =>
        this.heard || (this.isHurried && this.broker.mayHaveOldLeader);
      if (!(await this.waitUntil(isNeeded, performance.now() + POLL_MS))) return undefined;
      await this.linger(startedAt, isBehind);
      return next;
    } finally {
      stopListening();
    }
  }

  private async feed(after: number, messages: Delivered[]): Promise<number> {
    const last = messages.at(-1);
    const records = messages.filter(({ subject }) => this.wanted.test(subject));
    return last ? this.handle({ after, records, last }) : after;
  }

  private async catchUp(from: number, remaining: number): Promise<number> {
    let after = from;
    if (performance.now() < this.replayedAt + REPLAY_PAUSE_MS) return after;
    this.replayedAt = performance.now();
    const through = from + remaining;
    await this.sharedReplay.join({ after, through }, async (messages) => {
      // Under steady traffic a replay has no end of its own, and it lets nothing gather.
      if (this.stopping.signal.aborted || after >= through) return false;
      after = await this.feed(after, messages);
      // If not, another replica has moved the checkpoint, or a rebuild has.
      return after === messages.at(-1)?.position;
    });
    return after;
  }

  private async read(after: number): Promise<Page> {
    const own = this.broker.recent.after(after, BATCH_MESSAGES);
    if (own.length === BATCH_MESSAGES) return { messages: own, remaining: 1 };
    const rest = await readPage(this.broker, LOG_STREAM, undefined, {
      seq: after + own.length + 1,
    });
    return { messages: [...own, ...rest.messages], remaining: rest.remaining };
  }

  /** Moves to the log's end without reading up to it, if nothing before that is wanted. */
  private async skipAhead(after: number): Promise<number> {
    // The end is asked for first, so that whatever stands before it is found.
    const { broker, pattern } = this;
    const through = await endOfLog(broker);
    if (through < after + BATCH_MESSAGES) return after;
    if (!(await holdsNone(broker, pattern.subjects, { after, through }))) return after;
    const last = await messageAt(broker, through);
    return last ? this.handle({ after, records: [], last }) : after;
  }

  /** One message is enough to know that there is more, so the rest are not sent here twice. */
  private listen(): () => void {
    this.heard = false;
    const callback = (): void => {
      this.heard = true;
      this.wake?.();
    };
    const subscriptions = this.pattern.subjects.map((subject) =>
      this.broker.nats.subscribe(feedSubject(subject), { max: 1, callback }),
    );
    return () => {
      for (const subscription of subscriptions) subscription.unsubscribe();
    };
  }

  private async linger(startedAt: number, isBehind: boolean): Promise<void> {
    const { lingerMs: least } = this.pattern;
    const now = performance.now();
    const isBusy = isBehind || now - startedAt < least;
    this.lingerMs = isBusy
      ? Math.min(Math.max(least, this.lingerMs * 1.25), least * BUSY_FACTOR, MAX_LINGER_MS)
      : least;
    // What came while the batch was being written has lingered already.
    const from = isBehind ? startedAt : now;
    await this.waitUntil(() => this.isHurried, from + this.lingerMs);
    await this.waitUntil(() => false, startedAt + Math.min(least, HURRIED_MS));
  }

  /** Says whether the condition holds, once it does, the time has come or the pump is stopping. */
  private async waitUntil(condition: () => boolean, deadline: number): Promise<boolean> {
    while (!condition() && !this.stopping.signal.aborted && performance.now() < deadline) {
      const { promise, resolve } = Promise.withResolvers<unknown>();
      const timer = setTimeout(resolve, Math.max(1, Math.ceil(deadline - performance.now())));
      this.wake = () => {
        resolve(undefined);
      };
      await promise;
      clearTimeout(timer);
    }
    return condition();
  }
}
