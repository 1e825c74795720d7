import { MessagePattern } from '@nestjs/microservices';
import type { Delivered, LogRecord } from '../broker/recent-appends';

export const JETSTREAM_TRANSPORT = Symbol('JetStream');

/** Work shared between replicas: each message goes to one of them until it is acknowledged. */
export interface DurablePattern {
  durable: string;
  subjects: string[];
}

export interface Delivery extends Delivered {
  /** 1 the first time. It rises if the message comes here again while it is being handled. */
  count: number;
}

/**
 * `done` acknowledges, and `again` asks for redelivery now. `leave` says nothing: a stale holder's
 * answer would cancel its successor's delivery. `againInMs` makes the broker a timer that survives a crash.
 */
export type Verdict = 'done' | 'again' | 'leave' | { againInMs: number };

/** A projection: every replica reads all matching messages in order. */
export interface OrderedPattern {
  projection: string;
  subjects: string[];
  /** How long the projection lets events gather, so that they share one transaction. */
  lingerMs: number;
  /** Few of the log's events are for it. */
  isSparse?: boolean;
}

/** The handler answers with the position to go on after. It is first asked with no batch. */
export interface Batch {
  after: number | undefined;
  records: Delivered[];
  /** The last message that was read, wanted or not: where the checkpoint goes. */
  last?: LogRecord;
}

export function DurableConsumer(pattern: DurablePattern): MethodDecorator {
  return MessagePattern(pattern.durable, JETSTREAM_TRANSPORT, pattern);
}

export function OrderedConsumer(pattern: OrderedPattern): MethodDecorator {
  return MessagePattern(pattern.projection, JETSTREAM_TRANSPORT, pattern);
}
