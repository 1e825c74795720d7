import type { ProjectedEvents } from '@runnel/event-log';
import type { Database } from '@runnel/projections';

const PATIENCE_MS = 300;
/** After a failure, reads go straight to the log for this long. */
const REST_MS = 5000;

/** A session's projected events, or none when Postgres is slow or away. */
export function projectedEvents(database: Database): ProjectedEvents {
  let restUntil = 0;
  return async ({ tenant, id }) => {
    if (performance.now() < restUntil) return [];
    try {
      return await database.ask(
        (db) =>
          db
            .selectFrom('projector.events')
            .select(['position', 'json'])
            .where('tenant', '=', tenant)
            .where('session_id', '=', id)
            .orderBy('sequence')
            .execute(),
        PATIENCE_MS,
      );
    } catch {
      restUntil = performance.now() + REST_MS;
      return [];
    }
  };
}
