import { RunnelError } from '@runnel/contracts';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { actorOf, type Caller } from './caller';

/** Counts the commands of each key, and of each user behind a key, on this replica. */
export class RateLimit {
  private readonly limiter: RateLimiterMemory;

  constructor(private readonly perSecond: number) {
    this.limiter = new RateLimiterMemory({ points: perSecond, duration: 1 });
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
