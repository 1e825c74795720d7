import { messageOf } from '@runnel/contracts';
import {
  nextMessage,
  UnreadableEvent,
  type Batch,
  type Broker,
  type Delivered,
  type Logger,
} from '@runnel/event-log';
import { sql, type Transaction } from 'kysely';
import pg from 'pg';
import type { Database } from './database';
import { migrate, type Migrations } from './migrate';
import type { Schema, Tables } from './tables';

export interface ProjectionDefinition {
  schema: Schema;
  migrations: Migrations;
  /** Writes the rows. What it gives back is run once they are committed. */
  apply(transaction: Transaction<Tables>, records: Delivered[]): Promise<(() => void) | undefined>;
}

const RESTORED =
  'the log does not hold the event that this database last applied, so it was restored or replaced: run "runnel rebuild"';

/** Applies batches exactly once: rows and checkpoint commit together, by compare-and-set. */
export class Projection {
  /** Why it cannot go on, for `/readyz`. */
  fault: string | undefined = 'it has not reached the database yet';
  private migrated = false;

  constructor(
    private readonly definition: ProjectionDefinition,
    private readonly database: Database,
    private readonly broker: Broker,
    private readonly logger: Logger,
  ) {}

  /** The handler of an `@OrderedConsumer`. */
  async handle({ after, records }: Batch): Promise<number> {
    try {
      const position =
        after === undefined ? await this.resume() : await this.advance(after, records);
      this.fault = undefined;
      return position;
    } catch (error) {
      this.fault = messageOf(error);
      // The database may come back empty.
      this.migrated = false;
      throw error;
    }
  }

  private async resume(): Promise<number> {
    const { schema, migrations } = this.definition;
    const { db } = this.database;
    if (!this.migrated) await migrate(db, schema, migrations);
    this.migrated = true;
    const table = `${schema}.checkpoint` as const;
    const row = await db.selectFrom(table).selectAll().executeTakeFirstOrThrow();
    const fault = (await this.isInLog(row.position, row.event_id)) ? null : RESTORED;
    if (fault !== row.fault) await db.updateTable(table).set({ fault }).execute();
    if (fault) throw new Error(fault);
    return row.position;
  }

  private async isInLog(position: number, eventId: string | null): Promise<boolean> {
    if (position === 0) return true;
    const message = await nextMessage(this.broker, 'runnel.log.>', position);
    // A later message in its place means that it was erased since.
    return message !== null && (message.seq > position || idOf(message.string()) === eventId);
  }

  private async advance(after: number, records: Delivered[]): Promise<number> {
    try {
      return await this.commit(after, records);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      if (records.length === 1) return this.commit(after, records, messageOf(error));
    }
    // Halving finds the event at fault in few transactions.
    const [first, second] = [
      records.slice(0, records.length >> 1),
      records.slice(records.length >> 1),
    ];
    const middle = await this.advance(after, first);
    return middle === first.at(-1)?.position ? this.advance(middle, second) : middle;
  }

  private async commit(after: number, records: Delivered[], parkedFor?: string): Promise<number> {
    const { schema } = this.definition;
    const last = records.at(-1);
    if (!last) return after;
    const outcome = await this.database.db.transaction().execute(async (transaction) => {
      const { numUpdatedRows } = await transaction
        .updateTable(`${schema}.checkpoint`)
        .set({ position: last.position, event_id: idOf(last.json) })
        .where('position', '=', after)
        .executeTakeFirstOrThrow();
      if (numUpdatedRows === 0n) return undefined;
      if (parkedFor === undefined)
        return { committed: await this.definition.apply(transaction, records) };
      const { position, subject } = last;
      const parked = { position, subject, error: parkedFor.replaceAll('\0', '') };
      await transaction.insertInto(`${schema}.parked`).values(parked).execute();
      return {
        committed: (): void => {
          this.logger.error({ schema, ...parked }, 'parked an event that cannot be applied');
        },
      };
    });
    if (!outcome) return this.resume();
    outcome.committed?.();
    return last.position;
  }
}

function idOf(json: string): string | null {
  return /^\{"id":"([\w-]{1,64})"/.exec(json)?.[1] ?? null;
}

/** Whether the event is at fault, and not the database or the connection. */
function isPermanent(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(22|23|54)/.test(error.code ?? '');
  return error instanceof UnreadableEvent;
}

/** Rows as one JSON parameter: kysely compiles thousands of placeholders slowly. */
export function rowsOf(table: keyof Tables, rows: object[]): ReturnType<typeof sql.raw> {
  return sql`json_populate_recordset(null::${sql.table(table)}, ${JSON.stringify(rows)})`;
}
