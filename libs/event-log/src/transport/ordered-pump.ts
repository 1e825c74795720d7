import { setTimeout as sleep } from 'node:timers/promises';
import { feedSubject, LOG_STREAM } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { readBatch } from '../broker/stream-reads';
import type { Logger } from '../logger';
import type { Batch, OrderedPattern } from './patterns';

/** Lets a burst of events share one transaction, and keeps that off a run's first token. */
const LINGER_MS = 20;
const POLL_MS = 1000;
const MAX_RETRY_MS = 2000;

/**
 * Feeds a projection batches in log order. It uses no durable consumer, which can deliver 2, 3, 1:
 * the projection's own checkpoint is the only position.
 */
export class OrderedPump {
  private readonly stopping = new AbortController();
  private running: Promise<void> | undefined;
  private heard = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly pattern: OrderedPattern,
    private readonly handle: (batch: Batch) => Promise<number>,
    private readonly logger: Logger,
  ) {}

  start(): Promise<void> {
    const subscription = this.broker.nats.subscribe(feedSubject(this.pattern.subject), {
      callback: () => {
        this.heard = true;
        this.wake?.();
      },
    });
    this.running = this.run().finally(() => {
      subscription.unsubscribe();
    });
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
    let after: number | undefined;
    let failures = 0;
    while (!signal.aborted) {
      try {
        after = await this.step(after ?? (await this.handle({ after, records: [] })));
        if (failures > 0) this.logger.info(this.pattern, 'the projection is going on');
        failures = 0;
      } catch (error) {
        if (failures++ === 0)
          this.logger.warn({ ...this.pattern, err: error }, 'the projection is waiting');
        after = undefined;
        const pauseMs = Math.min(MAX_RETRY_MS, 50 * 2 ** failures);
        await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
      }
    }
  }

  /** Gives no position after a quiet spell, so that the checkpoint is looked at again. */
  private async step(after: number): Promise<number | undefined> {
    this.heard = false;
    const messages = await readBatch(this.broker, LOG_STREAM, this.pattern.subject, {
      seq: after + 1,
    });
    const records = messages.map((m) => ({
      position: m.seq,
      subject: m.subject,
      json: m.string(),
    }));
    const next = records.length > 0 ? await this.handle({ after, records }) : after;
    if ((messages.at(-1)?.pending ?? 0) > 0) return next;
    if (!(await this.news())) return undefined;
    await sleep(LINGER_MS);
    return next;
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
