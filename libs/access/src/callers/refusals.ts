import { Injectable } from '@nestjs/common';
import { RunnelError, Slug } from '@runnel/contracts';
import { appendUnguarded, Broker } from '@runnel/event-log';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { DEFAULT_TENANT } from './api-keys';
import { AccessDenied, actorOf, type Caller } from './caller';

/** Records refused access for the audit, at a rate that a stranger cannot fill the log with. */
@Injectable()
export class Refusals {
  private readonly limiter = new RateLimiterMemory({ points: 30, duration: 60 });

  constructor(private readonly broker: Broker) {}

  async record(operation: string, error: unknown, caller: Caller | undefined): Promise<void> {
    if (!(error instanceof RunnelError)) return;
    const known = error.cause instanceof AccessDenied ? error.cause : undefined;
    if (!known && error.code !== 'unauthenticated' && error.code !== 'forbidden') return;
    if (this.broker.room.shortage()) return;
    const tenant = caller?.tenant.id ?? Slug.safeParse(known?.tenant).data ?? DEFAULT_TENANT;
    const actor = caller ? actorOf(caller) : (known?.actor ?? 'anonymous');
    const event = { type: 'access.refused', actor, data: { operation, code: error.code } };
    try {
      // Strangers have a count of their own, so that they cannot crowd out the rest.
      await this.limiter.consume(`${tenant}/${String(actor === 'anonymous')}`);
      await appendUnguarded(this.broker, 'access', { tenant, id: operation }, event);
    } catch {
      // The caller is refused either way.
    }
  }
}
