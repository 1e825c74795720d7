import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { actorOf, type Caller } from './caller';

/** Counts the commands of each key, and of each user behind a key, on this replica. */
@Injectable()
export class RateLimit {
  private readonly limiter: RateLimiterMemory;

  private readonly perSecond: number;

  constructor(settings: Settings) {
    this.perSecond = settings.get().limits.commands_per_second;
    this.limiter = new RateLimiterMemory({ points: this.perSecond, duration: 1 });
  }

  async count(caller: Caller): Promise<void> {
    try {
      await this.limiter.consume(`${caller.tenant.id}/${actorOf(caller)}`);
    } catch {
      throw new RunnelError(
        'rate_limited',
        `This key is over limits.commands_per_second (${this.perSecond}). Retry in a second.`,
      );
    }
  }
}
