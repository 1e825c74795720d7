import { Controller, UseFilters } from '@nestjs/common';
import { parseSubject, type AuditEvent } from '@runnel/contracts';
import { entriesOf } from '@runnel/domain';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { Projections } from '@runnel/platform';
import {
  AUDIT_MIGRATIONS,
  insertRows,
  PROJECTED,
  type Projection,
  type Tx,
} from '@runnel/read-models';
import { Sealer } from './sealer';

/** Seals the events that it reads of into the log, and writes those seals to Postgres. */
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
      schema: 'audit',
      migrations: AUDIT_MIGRATIONS,
      apply: (tx, records) => this.apply(tx, records),
    });
  }

  @OrderedConsumer({ projection: 'audit', ...PROJECTED.audit, lingerMs: 250 })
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
