import { messageOf } from '@runnel/contracts';
import {
  BatchTooLarge,
  idOf,
  nextMessage,
  UnreadableEvent,
  type Batch,
  type Broker,
  type Delivered,
  type Logger,
  type LogRecord,
} from '@runnel/event-log';
import pg from 'pg';
import { CERTIFICATE_CURE, isUntrustedCertificate } from './certificates';
import type { Database } from './database';
import { migrate } from './migrate';
import type { Schema } from './schema';
import type { Tx } from './tables';

export interface ProjectionDefinition {
  schema: Schema;

  /** Writes the rows. The function that this gives back is run once the rows are committed. */
  apply(tx: Tx, records: Delivered[]): Promise<(() => void) | undefined>;
  /** Marks the rows that a parked event leaves out of date. */
  onParked?(tx: Tx, subject: string): Promise<void>;
}

const RESTORED =
  'the log does not hold the event that this database last applied, so it was restored or replaced: run "runnel rebuild"';

/** Applies batches exactly once: rows and checkpoint commit together, by compare-and-set. */
export class Projection {
  /** Why the projection cannot go on, for `/readyz`. */
  fault: string | undefined = 'it has not reached the database yet';
  private migrated = false;

  constructor(
    private readonly definition: ProjectionDefinition,
    private readonly database: Database,
    private readonly broker: Broker,
    private readonly logger: Logger,
  ) {}

  /** The handler of an `@OrderedConsumer`. */
  async handle({ after, records, last }: Batch): Promise<number> {
    try {
      const position =
        after === undefined ? await this.resume() : await this.advance(after, records, last);
      this.fault = undefined;
      return position;
    } catch (thrown) {
      const error = isUntrustedCertificate(thrown)
        ? new Error(`the certificate of Postgres is not trusted; ${CERTIFICATE_CURE}`, {
            cause: thrown,
          })
        : thrown;
      this.fault = messageOf(error);
      // The database may come back empty.
      this.migrated = false;
      throw error;
    }
  }

  private async resume(): Promise<number> {
    const { schema } = this.definition;
    const { db } = this.database;
    if (!this.migrated) await migrate(this.database, schema);
    this.migrated = true;
    const table = `${schema.name}.checkpoint` as const;
    const row = await db.selectFrom(table).selectAll().executeTakeFirstOrThrow();
    const fault = (await this.isInLog(row.position, row.event_id)) ? null : RESTORED;
    if (fault !== row.fault) await db.updateTable(table).set({ fault }).execute();
    if (fault) throw new Error(fault);
    return row.position;
  }

  private async isInLog(position: number, eventId: string | null): Promise<boolean> {
    if (position === 0) return true;
    const message = await nextMessage(this.broker, '>', position);
    // A later message in the event's place means that the event was erased since.
    return message !== undefined && (message.position > position || idOf(message.json) === eventId);
  }

  private async advance(
    after: number,
    records: Delivered[],
    last: LogRecord | undefined = records.at(-1),
  ): Promise<number> {
    try {
      return await this.commit(after, records, last);
    } catch (error) {
      if (!(isPermanent(error) || error instanceof BatchTooLarge) || records.length === 0)
        throw error;
      if (records.length === 1) return this.commit(after, records, last, messageOf(error));
    }
    // Halving finds the event at fault in few transactions, and bounds what is held in memory.
    const first = records.slice(0, records.length >> 1);
    const second = records.slice(records.length >> 1);
    const middle = await this.advance(after, first);
    return middle === first.at(-1)?.position ? this.advance(middle, second, last) : middle;
  }

  private async commit(
    after: number,
    records: Delivered[],
    last: LogRecord | undefined,
    parkedFor?: string,
  ): Promise<number> {
    const { schema } = this.definition;
    if (!last) return after;
    const outcome = await this.database.db.transaction().execute(async (transaction) => {
      const { numUpdatedRows } = await transaction
        .updateTable(`${schema.name}.checkpoint`)
        .set({ position: last.position, event_id: idOf(last.json) })
        .where('position', '=', after)
        .executeTakeFirstOrThrow();
      if (numUpdatedRows === 0n) return undefined;
      if (parkedFor === undefined)
        return { committed: await this.definition.apply(transaction, records) };
      const { position = 0, subject = '' } = records[0] ?? {};
      const parked = { position, subject, error: parkedFor.replaceAll('\0', '') };
      await transaction.insertInto(`${schema.name}.parked`).values(parked).execute();
      await this.definition.onParked?.(transaction, subject);
      return {
        committed: (): void => {
          this.logger.error(
            { schema: schema.name, ...parked },
            'parked an event that cannot be applied',
          );
        },
      };
    });
    if (!outcome) return this.resume();
    outcome.committed?.();
    return last.position;
  }
}

/** Whether the event is at fault, and not the database or the connection. */
function isPermanent(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(22|23|54)/.test(error.code ?? '');
  // An event of the wrong shape trips up the code that reads it.
  return [UnreadableEvent, TypeError, RangeError].some((kind) => error instanceof kind);
}
