import { logSubject, type Idempotency } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { lastMessage } from '../broker/leader-reads';
import { isConflict } from '../broker/write-errors';
import { parseEvent } from './event-codec';
import { appendOnce } from './standalone-events';

/**
 * Remembers an idempotency key that no resource's id can derive from, because the caller chose
 * the id.
 */
export class RequestClaims {
  constructor(private readonly broker: Broker) {}

  /** The digest of the body that the key was first used with. */
  async bodyOf(tenant: string, key: string): Promise<string | undefined> {
    const message = await lastMessage(this.broker, subjectOf(tenant, key));
    return message ? parseEvent(message.json, message.position).idempotency?.body : undefined;
  }

  /** Claims the key unless it is taken, and gives the body that holds it. */
  async claim(tenant: string, idempotency: Idempotency): Promise<string> {
    try {
      await appendOnce(
        this.broker,
        'request',
        { tenant, id: idempotency.key },
        { type: 'request.claimed', idempotency, data: {} },
      );
      return idempotency.body;
    } catch (error) {
      const holder = isConflict(error) && (await this.bodyOf(tenant, idempotency.key));
      if (!holder) throw this.broker.room.failure(error);
      return holder;
    }
  }
}

function subjectOf(tenant: string, key: string): string {
  return logSubject('request', { tenant, id: key }, 'request.claimed');
}
