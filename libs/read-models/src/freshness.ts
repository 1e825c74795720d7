import { setTimeout as sleep } from 'node:timers/promises';
import { RunnelError } from '@runnel/contracts';
import { endOfLog, holdsNone, type Broker } from '@runnel/event-log';
import type { Database } from './database';
import { ownTables } from './own-tables';
import { MIGRATIONS } from './rebuild';
import type { Schema } from './tables';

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
  let behindAt: number | undefined;
  const deadline = performance.now() + patienceMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(50, pauseMs * 1.3)) {
    const late = performance.now() > deadline;
    // The schema may be on its way, and Postgres may be restarting.
    const row = await database
      .ask((db) => db.selectFrom(`${schema}.checkpoint`).selectAll().executeTakeFirstOrThrow())
      .catch(async (error: unknown) => {
        if (performance.now() <= deadline) return;
        // A name that is taken never lets the projection start, and only the operator can mend that.
        await database.ask(() => ownTables(database, schema, MIGRATIONS[schema]), 500);
        throw error;
      });
    if (row?.fault)
      throw new RunnelError('unavailable', `The ${schema} service has stopped: ${row.fault}.`);
    if (row && row.position !== behindAt) {
      if (await holdsNone(broker, subjects, { after: row.position, through })) return;
      behindAt = row.position;
    }
    if (late) {
      throw new RunnelError(
        'unavailable',
        `The ${schema} service is behind the log. Retry shortly.`,
      );
    }
    await sleep(pauseMs);
  }
}
