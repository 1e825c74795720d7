import { Injectable } from '@nestjs/common';
import type { AuditEntry, InputOf, Page } from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { awaitProjection, Database, pageOfRows, positionOf } from '@runnel/projections';
import { AUDIT_SCHEMA } from './schema';

const COLUMNS = [
  'sequence',
  'time',
  'actor',
  'action',
  'resource',
  'run_id',
  'digest',
  'hash',
] as const;

/** Times are compared as text, in which a year after 9999 would sort first. */
function asStored(time: string): string {
  return new Date(Math.min(Date.parse(time), Date.parse('9999-12-31T23:59:59.999Z'))).toISOString();
}

@Injectable()
export class AuditQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  async list(tenant: string, input: InputOf<'ListAudit'>): Promise<Page<AuditEntry>> {
    const { session_id, since, before, order = 'asc', limit = 1000 } = input;
    const cursor = positionOf(input.cursor);
    await this.caughtUp(tenant);
    const rows = await this.database.ask((db) => {
      let query = db.selectFrom('audit.entries').select(COLUMNS).where('tenant', '=', tenant);
      for (const field of ['actor', 'action', 'resource', 'run_id'] as const) {
        if (input[field]) query = query.where(field, '=', input[field]);
      }
      if (session_id) query = query.where('resource', '=', `session/${session_id}`);
      if (since) query = query.where('time', '>=', asStored(since));
      if (before) query = query.where('time', '<', asStored(before));
      if (cursor) query = query.where('sequence', order === 'asc' ? '>' : '<', cursor);
      return query
        .orderBy('sequence', order)
        .limit(limit + 1)
        .execute();
    }, 10_000);
    return pageOfRows(
      rows.map((record) => ({ position: record.sequence, record })),
      limit,
    );
  }

  /** The rows after a sequence, or from the very first, whatever its number. */
  rowsAfter(tenant: string, sequence: number | undefined, limit: number): Promise<AuditEntry[]> {
    return this.database.ask((db) => {
      const query = db
        .selectFrom('audit.entries')
        .select(COLUMNS)
        .where('tenant', '=', tenant)
        .orderBy('sequence')
        .limit(limit);
      return (sequence === undefined ? query : query.where('sequence', '>', sequence)).execute();
    });
  }

  /** How far the rows are sure to have been written. */
  async position(): Promise<number> {
    return (
      await this.database.ask((db) =>
        db.selectFrom('audit.checkpoint').select('position').executeTakeFirstOrThrow(),
      )
    ).position;
  }

  /** Sealing appends an event, and only that makes rows. */
  async caughtUp(tenant: string): Promise<void> {
    for (const subject of [`runnel.log.${tenant}.>`, `runnel.log.${tenant}.audit.>`]) {
      await awaitProjection(this.database, this.broker, AUDIT_SCHEMA, [subject]);
    }
  }
}
