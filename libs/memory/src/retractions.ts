import { Controller, UseFilters } from '@nestjs/common';
import type { EventOf } from '@runnel/contracts';
import {
  DurableConsumer,
  EventLog,
  KeepErrorFilter,
  type Delivery,
  type Verdict,
} from '@runnel/event-log';
import { Facts } from './facts';

/** When a turn is replaced, brings back the facts that it had replaced. */
@Controller()
@UseFilters(KeepErrorFilter)
export class Retractions {
  constructor(
    private readonly facts: Facts,
    private readonly log: EventLog,
  ) {}

  @DurableConsumer({
    durable: 'memory-restore',
    subjects: ['runnel.log.*.session.*.memory.retracted'],
  })
  async restore(delivery: Delivery): Promise<Verdict> {
    const {
      event: { tenant, data, traceparent },
    } = await this.log.codec.decode<EventOf<'memory.retracted'>>(delivery);
    for (const runId of data.run_ids) await this.facts.restore(tenant, runId, { traceparent });
    return 'done';
  }
}
