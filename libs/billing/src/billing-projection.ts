import { Controller, UseFilters, type OnApplicationBootstrap } from '@nestjs/common';
import {
  parseSubject,
  type AccountEvent,
  type SessionEvent,
  type UsageEvent,
} from '@runnel/contracts';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { Projections, type Projection, type Tx } from '@runnel/projections';
import { Settler } from './settler';
import { BILLING_SCHEMA } from './tables/schema';
import { writeBilling } from './tables/write-billing';

/** Settles each batch of calls into the log, and writes the settlements to Postgres. */
@Controller()
@UseFilters(KeepErrorFilter)
export class BillingProjection implements OnApplicationBootstrap {
  private readonly projection: Projection;

  constructor(
    private readonly projections: Projections,
    private readonly settler: Settler,
    private readonly log: EventLog,
  ) {
    this.projection = projections.create({
      schema: BILLING_SCHEMA,
      apply: (tx, records) => this.apply(tx, records),
    });
  }

  onApplicationBootstrap(): void {
    this.projections.sweep('holds', this.projection, () => this.settler.freeStrayHolds());
  }

  @OrderedConsumer({
    projection: BILLING_SCHEMA.name,
    subjects: BILLING_SCHEMA.subjects,
    lingerMs: 200,
  })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  private async apply(tx: Tx, records: Delivered[]): Promise<undefined> {
    const startTime = Date.now();
    const { runs = [], own = [] } = Object.groupBy(records, ({ subject }) =>
      parseSubject(subject).kind === 'session' ? 'runs' : 'own',
    );
    // What billing needs of a run's event is never one of its large fields.
    const calls = runs.map((record) => this.log.codec.decodeInline<SessionEvent>(record));
    await this.settler.settle(calls);
    await writeBilling(tx, await this.log.codec.decodeAll<AccountEvent | UsageEvent>(own));
    for (const { event } of calls)
      if ('payer' in event.data) this.projections.trace('settle', event, startTime);
    return undefined;
  }
}
