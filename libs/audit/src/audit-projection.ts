import { Controller, UseFilters } from '@nestjs/common';
import { parseSubject, type AuditEvent } from '@runnel/contracts';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { insertRows, Projections, type Projection, type Tx } from '@runnel/projections';
import { entriesOf } from './domain/chain';
import { Sealer } from './sealer';
import { AUDIT_SCHEMA } from './tables/schema';

/** Seals each batch of events into the log, and writes the seals to Postgres. */
@Controller()
@UseFilters(KeepErrorFilter)
export class AuditProjection {
  private readonly projection: Projection;

  constructor(
    projections: Projections,
    private readonly sealer: Sealer,
    private readonly log: EventLog,
  ) {
    this.projection = projections.create({
      schema: AUDIT_SCHEMA,
      apply: (tx, records) => this.apply(tx, records),
    });
  }

  @OrderedConsumer({
    projection: AUDIT_SCHEMA.name,
    subjects: AUDIT_SCHEMA.subjects,
    lingerMs: 250,
  })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  private async apply(tx: Tx, records: Delivered[]): Promise<undefined> {
    const { seals = [], others = [] } = Object.groupBy(records, ({ subject }) =>
      parseSubject(subject).kind === 'audit' ? 'seals' : 'others',
    );
    await this.sealer.seal(others);
    const rows = (await this.log.codec.decodeAll<AuditEvent>(seals)).flatMap(
      ({ event: { tenant, data } }) =>
        entriesOf(tenant, data).map((entry) => ({ tenant, ...entry })),
    );
    // A row that someone has put in the way stays, for verification to find.
    await insertRows(tx, 'audit.entries', rows, 'do nothing');
    return undefined;
  }
}
