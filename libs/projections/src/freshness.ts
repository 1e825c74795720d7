import { setTimeout as sleep } from 'node:timers/promises';
import { RunnelError } from '@runnel/contracts';
import { endOfLog, holdsNone, hurry, type Broker } from '@runnel/event-log';
import { sql } from 'kysely';
import type { Database } from './database';
import { MIGRATION_TABLE, ownTables } from './own-tables';
import type { Schema } from './schema';

const PATIENCE_MS = 3000;

/** Resolves once a projection holds every acknowledged event on a subject; else a 503. */
export async function awaitProjection(
  database: Database,
  broker: Broker,
  schema: Schema,
  subjects: string[],
  patienceMs = PATIENCE_MS,
): Promise<void> {
  const through = await endOfLog(broker);
  // Just after an upgrade the checkpoint can be current while a column is still missing.
  const isMigrated = sql<boolean>`(select count(*) from ${sql.table(`${schema.name}.${MIGRATION_TABLE}`)}) >= ${sql.lit(Object.keys(schema.migrations).length)}`;
  let behindAt: number | undefined;
  const deadline = performance.now() + patienceMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(50, pauseMs * 1.3)) {
    const late = performance.now() > deadline;
    // The schema may be on its way, and Postgres may be restarting.
    const row = await database
      .ask((db) =>
        db
          .selectFrom(`${schema.name}.checkpoint`)
          .selectAll()
          .where(isMigrated)
          .executeTakeFirstOrThrow(),
      )
      .catch(async (error: unknown) => {
        if (performance.now() <= deadline) return;
        // A name that is taken never lets the projection start, and only the operator can mend that.
        await database.ask(() => ownTables(database, schema), 500);
        throw error;
      });
    if (row?.fault)
      throw new RunnelError('unavailable', `The ${schema.name} service has stopped: ${row.fault}.`);
    if (row && row.position !== behindAt) {
      if (await holdsNone(broker, subjects, { after: row.position, through })) return;
      behindAt = row.position;
    }
    if (late) {
      throw new RunnelError(
        'unavailable',
        `The ${schema.name} service is behind the log. Retry shortly.`,
      );
    }
    hurry(broker, schema.name);
    await sleep(pauseMs);
  }
}
