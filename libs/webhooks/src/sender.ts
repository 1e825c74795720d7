import { Inject, Injectable, type OnModuleDestroy } from '@nestjs/common';
import type { Ref } from '@runnel/contracts';
import { Lifecycle, LOGGER, Settings, waitAtMost, type Logger } from '@runnel/host';
import { MAX_REQUESTS, Rounds, STARTING_MS } from './rounds';
import { DeliveryQueue } from './tables/delivery-queue';

const MAX_ENDPOINTS = 512;
const LEASE_SLACK_MS = 2000;
const LAST_OUTCOMES_MS = 1000;

/** Gives each endpoint that has due events a round of its own, so that a slow one delays no other. */
@Injectable()
export class Sender implements OnModuleDestroy {
  private readonly running = new Set<Promise<void>>();
  private isLooking = false;
  private isWoken = false;

  constructor(
    private readonly queue: DeliveryQueue,
    private readonly rounds: Rounds,
    private readonly settings: Settings,
    private readonly lifecycle: Lifecycle,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** Begins the rounds that are due, and does not wait for them. */
  async wake(): Promise<void> {
    this.isWoken = true;
    if (this.isLooking) return;
    this.isLooking = true;
    try {
      while (this.isWoken && !this.lifecycle.draining.aborted) {
        this.isWoken = false;
        const leaseMs = STARTING_MS + this.settings.get().webhooks.timeout_ms + LEASE_SLACK_MS;
        for (const ref of await this.queue.lease(MAX_ENDPOINTS - this.running.size, leaseMs)) {
          const round = this.work(ref).finally(() => this.running.delete(round));
          this.running.add(round);
        }
      }
    } finally {
      this.isLooking = false;
    }
  }

  async onModuleDestroy(): Promise<void> {
    await waitAtMost(LAST_OUTCOMES_MS, Promise.all(this.running));
  }

  private async work(ref: Ref): Promise<void> {
    try {
      const sent = (await this.rounds.run(ref)).filter((outcome) => outcome.sent);
      const failed = sent.filter(({ status }) => status !== 'delivered');
      if (failed.length > 0)
        this.logger.warn(
          { tenant: ref.tenant, webhook_id: ref.id, count: failed.length, error: failed[0]?.error },
          'webhook deliveries failed',
        );
      // An endpoint that is down gets a rest, or its backlog would fill the log with failures.
      const isDown = failed.length >= MAX_REQUESTS && failed.length === sent.length;
      await this.queue.release(ref.id, isDown ? this.settings.get().webhooks.retry_ms : 0);
    } catch (error) {
      // The lease runs out by itself, and then the round is made again.
      if (!this.lifecycle.draining.aborted)
        this.logger.warn({ err: error, webhook_id: ref.id }, 'a round of deliveries failed');
    }
  }
}
