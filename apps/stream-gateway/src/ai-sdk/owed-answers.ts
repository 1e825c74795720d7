import { hash, randomUUID } from 'node:crypto';
import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import type { Caller } from '@runnel/access';
import { Broker } from '@runnel/event-log';
import { LRUCache } from 'lru-cache';

const SUBJECT = 'runnel.gateway.owed';
const OWED_MS = 60_000;

interface Notice {
  from: string;
  key: string;
  change: 1 | -1;
}

/**
 * Counts the pages that lack a run's answer, and have yet to ask for it. `useChat` names no message
 * when it resumes, so without this an answer that ended in between would never reach its page.
 */
@Injectable()
export class OwedAnswers implements OnModuleInit, OnModuleDestroy {
  private readonly id = randomUUID();
  private readonly counts = new LRUCache<string, number>({ max: 10_000, ttl: OWED_MS });
  private stop: (() => void) | undefined;

  constructor(private readonly broker: Broker) {}

  /** The second request may come to another replica. */
  onModuleInit(): void {
    const subscription = this.broker.nats.subscribe(SUBJECT, {
      callback: (error, message) => {
        const notice = error ? undefined : message.json<Notice>();
        if (notice && notice.from !== this.id) this.count(notice);
      },
    });
    this.stop = () => {
      subscription.unsubscribe();
    };
  }

  onModuleDestroy(): void {
    this.stop?.();
  }

  has(caller: Caller, runId: string): boolean {
    return this.counts.has(keyOf(caller, runId));
  }

  note(caller: Caller, runId: string, change: Notice['change']): void {
    if (change < 0 && !this.has(caller, runId)) return;
    const notice = { from: this.id, key: keyOf(caller, runId), change };
    this.count(notice);
    if (!this.broker.nats.isClosed()) this.broker.nats.publish(SUBJECT, JSON.stringify(notice));
  }

  private count({ key, change }: Notice): void {
    const count = (this.counts.get(key) ?? 0) + change;
    if (count > 0) this.counts.set(key, count);
    else this.counts.delete(key);
  }
}

const keyOf = ({ tenant }: Caller, runId: string): string =>
  hash('sha256', `${tenant.id}/${runId}`, 'base64url');
