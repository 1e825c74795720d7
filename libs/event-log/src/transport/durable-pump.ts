import { setTimeout as sleep } from 'node:timers/promises';
import { AckPolicy, type ConsumerMessages, type JsMsg } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { LOG_STREAM, subjectMatcher } from '@runnel/contracts';
import type { Broker, OwnDurable } from '../broker/broker';
import { resizePulls } from '../broker/client-patches';
import type { Delivered } from '../broker/recent-appends';
import { duringStartup } from '../broker/streams';
import type { Logger } from '../logger';
import type { Delivery, DurablePattern, Verdict } from './patterns';

export interface DurableOptions {
  /** How long a message stays with a replica that has fallen silent. */
  leaseMs: number;
  maxInFlight: number;
}

/** A frozen replica swallows what it has asked for, so it asks for little, and briefly. */
const PULL = { max_messages: 16, expires: 2000, idle_heartbeat: 1000 };
/** A busy process pulls once in a turn of its event loop, so it asks for more of a backlog. This many are at most 32 MB. */
const LARGEST_PULL = 128;
/** With this many messages waiting, new work goes behind them, or a busy process could put them off for ever. */
const FAR_BEHIND = 1024;
const MAX_RETRY_DELAY_MS = 30_000;

/** Messages that are not for the handler are acknowledged together, after this time. */
const SKIP_MS = 50;

interface Work {
  /** Missing until the broker has delivered here what this process began on by itself. */
  message?: JsMsg;
  delivery: Delivery;
  done?: Promise<void>;
}

/** Feeds a handler from a durable consumer, and keeps each message pending while it works. */
export class DurablePump implements OwnDurable {
  private readonly inFlight = new Map<number, Work>();
  private readonly skipped: JsMsg[] = [];
  private messages: ConsumerMessages | undefined;
  private heartbeat: NodeJS.Timeout | undefined;
  private onFinished: (() => void) | undefined;
  private running: Promise<void> | undefined;
  /** How many messages the broker had yet to deliver, when it last delivered one here. */
  private backlog = 0;
  private stopped = false;
  private readonly wanted: RegExp;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly pattern: DurablePattern,
    private readonly options: DurableOptions,
    private readonly handle: (delivery: Delivery) => Promise<Verdict>,
    private readonly logger: Logger,
  ) {
    this.wanted = subjectMatcher(pattern.subjects);
  }

  async start(): Promise<void> {
    await duringStartup(`the consumer ${this.pattern.durable}`, () => this.declare());
    const beat = (): void => {
      if (this.broker.connected) for (const work of this.inFlight.values()) this.keep(work);
    };
    this.heartbeat = setInterval(beat, this.options.leaseMs / 4);
    this.stopWatching = this.broker.onReconnect(beat);
    this.running = this.run();
    this.broker.durables.set(this.pattern.durable, this);
  }

  hasRoomFor(promised: number): boolean {
    return !this.stopped && this.backlog < FAR_BEHIND && promised < this.room;
  }

  async deliver(message: Delivered): Promise<void> {
    await (this.inFlight.get(message.position) ?? this.begin({ ...message, count: 1 })).done;
  }

  /** Takes no more, and resolves when the handlers at work have answered. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.messages?.stop();
    this.onFinished?.();
    await this.running;
    while (this.inFlight.size > 0) await this.oneFinished();
    this.ackSkipped();
    clearInterval(this.heartbeat);
    this.stopWatching?.();
  }

  private async declare(): Promise<void> {
    const { consumers } = this.broker.manager;
    const { durable, subjects } = this.pattern;
    // No max_deliver: past it the server just stops. Attempts are counted in the log instead.
    const tunable = {
      // With several filters the server walks every subject of the log at each new block, so those are applied here.
      filter_subjects: subjects.length === 1 ? subjects : [],
      ack_wait: nanos(this.options.leaseMs),
      max_ack_pending: 1_000_000,
    };
    const exists = await consumers.info(LOG_STREAM, durable).catch(() => undefined);
    if (exists) await consumers.update(LOG_STREAM, durable, tunable);
    else
      await consumers.add(LOG_STREAM, {
        ...tunable,
        durable_name: durable,
        ack_policy: AckPolicy.Explicit,
      });
  }

  private async run(): Promise<void> {
    for (let first = true; !this.stopped; first = false) {
      try {
        if (!first) await this.declare();
        await this.pull();
      } catch (error) {
        this.logger.warn({ err: error, consumer: this.pattern.durable }, 'cannot pull; retrying');
        await sleep(500);
      }
    }
  }

  private async pull(): Promise<void> {
    const consumer = await this.broker.js.consumers.get(LOG_STREAM, this.pattern.durable);
    this.messages = await consumer.consume({ ...PULL, abort_on_missing_resource: true });
    if (this.stopped) this.messages.stop();
    for await (const message of this.messages) {
      this.backlog = message.info.pending;
      resizePulls(this.messages, this.pullSize);
      if (!this.wanted.test(message.subject)) {
        if (this.skipped.push(message) === 1) setTimeout(this.ackSkipped, SKIP_MS).unref();
        continue;
      }
      while (this.isFull && !this.inFlight.has(message.seq)) await this.oneFinished();
      if (this.stopped) message.nak();
      else this.take(message);
    }
  }

  private readonly ackSkipped = (): void => {
    for (const message of this.skipped.splice(0)) if (this.broker.connected) message.ack();
  };

  /** The delivery may have gone to another replica, which leaves it alone. The server needs only its position. */
  private keep({ message, delivery }: Work): void {
    const subject = `$JS.ACK.${LOG_STREAM}.${this.pattern.durable}.1.${delivery.position}.0.0.0`;
    if (message) message.working();
    else this.broker.nats.publish(subject, '+WPI');
  }

  /** While reads wait, more deliveries would only add sessions that are half read. */
  private get pullSize(): number {
    const wanted = this.broker.gates.areBusy ? 0 : Math.min(this.backlog, this.room, LARGEST_PULL);
    return Math.max(PULL.max_messages, wanted);
  }

  private get room(): number {
    return this.options.maxInFlight - this.inFlight.size;
  }

  private get isFull(): boolean {
    return !this.stopped && this.room <= 0;
  }

  private oneFinished(): Promise<void> {
    return new Promise((resolve) => (this.onFinished = resolve));
  }

  private take(message: JsMsg): void {
    const { seq: position, subject, info } = message;
    const known = this.inFlight.get(position);
    if (known) {
      known.message = message;
      known.delivery.count = info.deliveryCount;
      return;
    }
    // While NATS was away, no holder could say that it lives. Left alone, the message comes again only if none does.
    if (info.deliveryCount > 1 && this.broker.watch.steadyMs < this.options.leaseMs) return;
    this.begin({ position, subject, json: message.string(), count: info.deliveryCount }, message);
  }

  private begin(delivery: Delivery, message?: JsMsg): Work {
    const work: Work = { message, delivery };
    this.inFlight.set(delivery.position, work);
    work.done = this.handleAndAck(work).finally(() => {
      this.inFlight.delete(delivery.position);
      this.onFinished?.();
    });
    return work;
  }

  private async handleAndAck(work: Work): Promise<void> {
    try {
      const verdict = await this.handle(work.delivery);
      if (!this.broker.connected || !work.message) return;
      if (verdict === 'done') work.message.ack();
      if (verdict === 'again') work.message.nak();
      if (typeof verdict === 'object') work.message.nak(verdict.againInMs);
    } catch (error) {
      const { position, count } = work.delivery;
      const trace_id = work.message?.headers?.get('traceparent').split('-')[1];
      this.logger.warn(
        { err: error, trace_id, position, count },
        'a delivery failed and will come again',
      );
      // Only what keeps failing is held back: a delay could hold up a successor's takeover too.
      if (count > 5 && this.broker.connected)
        work.message?.nak(Math.min(MAX_RETRY_DELAY_MS, 1000 * count));
    }
  }
}
