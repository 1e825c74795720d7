import { setTimeout as sleep } from 'node:timers/promises';
import { feedSubject, LOG_STREAM } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { BATCH_MESSAGES, nextMessage, readPage, type Page } from '../broker/stream-reads';
import { endOfLog, holdsNone } from '../broker/log-end';
import type { Logger } from '../logger';
import type { Batch, OrderedPattern } from './patterns';

const POLL_MS = 1000;
const MAX_RETRY_MS = 2000;

function matcher(subjects: string[]): RegExp {
  const patterns = subjects.map((subject) =>
    subject.replaceAll('.', '\\.').replaceAll('*', '[^.]+').replace('>', '.+'),
  );
  return new RegExp(`^(${patterns.join('|')})$`);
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
  private wake: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly pattern: OrderedPattern,
    private readonly handle: (batch: Batch) => Promise<number>,
    private readonly logger: Logger,
  ) {
    this.wanted = matcher(pattern.subjects);
  }

  start(): Promise<void> {
    this.running = this.run();
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.wake?.();
    // A transaction that hangs is left behind: it commits whole or not at all.
    await Promise.race([this.running, sleep(1000, undefined, { ref: false })]);
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const { projection } = this.pattern;
    let after: number | undefined;
    let failures = 0;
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
  }

  /** Gives no position after a quiet spell, so that the checkpoint is looked at again. */
  private async step(after: number): Promise<number | undefined> {
    const [wasWoken, startedAt] = [this.heard, performance.now()];
    const stopListening = this.listen();
    try {
      const skipped = this.pattern.isSparse && !wasWoken ? await this.skipAhead(after) : after;
      if (skipped !== after) return skipped;
      const { messages, hasMore } = await this.read(after);
      const last = messages.at(-1);
      const records = messages.filter(({ subject }) => this.wanted.test(subject));
      const next = last ? await this.handle({ after, records, last }) : after;
      if (hasMore) return next;
      const isBehind = this.heard;
      if (!(await this.news())) return undefined;
      // What came while the batch was being written has lingered already.
      const { lingerMs } = this.pattern;
      await sleep(isBehind ? Math.max(0, startedAt + lingerMs - performance.now()) : lingerMs);
      return next;
    } finally {
      stopListening();
    }
  }

  private async read(after: number): Promise<Page> {
    const own = this.broker.recent.after(after, BATCH_MESSAGES);
    if (own.length === BATCH_MESSAGES) return { messages: own, hasMore: true };
    const rest = await readPage(this.broker, LOG_STREAM, undefined, {
      seq: after + own.length + 1,
    });
    return { messages: [...own, ...rest.messages], hasMore: rest.hasMore };
  }

  /** Moves to the log's end without reading up to it, if nothing before that is wanted. */
  private async skipAhead(after: number): Promise<number> {
    // The end is asked for first, so that whatever stands before it is found.
    const { broker, pattern } = this;
    const through = await endOfLog(broker);
    if (through < after + BATCH_MESSAGES) return after;
    if (!(await holdsNone(broker, pattern.subjects, { after, through }))) return after;
    const last = await nextMessage(broker, 'runnel.log.>', through);
    return last?.position === through ? this.handle({ after, records: [], last }) : after;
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

  private async news(): Promise<boolean> {
    if (this.heard || this.stopping.signal.aborted) return this.heard;
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const timer = setTimeout(resolve, POLL_MS);
    this.wake = () => {
      resolve(undefined);
    };
    await promise;
    clearTimeout(timer);
    this.wake = undefined;
    return this.heard;
  }
}
