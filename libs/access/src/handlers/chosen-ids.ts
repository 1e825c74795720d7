import { Injectable } from '@nestjs/common';
import type { Idempotency, Ref } from '@runnel/contracts';
import { EventLog, idempotencyConflict } from '@runnel/event-log';

/** Names a new resource: by its caller's choice, or by an id that derives from the idempotency key. */
@Injectable()
export class ChosenIds {
  constructor(private readonly log: EventLog) {}

  /** Two bodies that name different ids never meet in one journal, so the key is checked apart. */
  async refFor(
    journals: { read(ref: Ref): Promise<{ position: number }> },
    tenant: string,
    idempotency: Idempotency | undefined,
    chosen: string | undefined,
    derived: string,
  ): Promise<Ref> {
    if (idempotency) {
      const { claims } = this.log;
      if (chosen !== undefined && (await journals.read({ tenant, id: derived })).position > 0)
        throw idempotencyConflict();
      const body =
        chosen === undefined
          ? await claims.bodyOf(tenant, idempotency.key)
          : await claims.claim(tenant, idempotency);
      if (body !== undefined && body !== idempotency.body) throw idempotencyConflict();
    }
    return { tenant, id: chosen ?? derived };
  }
}
