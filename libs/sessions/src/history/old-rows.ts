import type { SessionEvent } from '@runnel/contracts';
import { UnreadableEvent, type EventLog } from '@runnel/event-log';
import type { Database } from '@runnel/projections';
import { foldAnew } from './write-history';

const SESSIONS_A_SWEEP = 200;
/** The projection waits meanwhile, and lists wait for it. */
const MAX_SWEEP_MS = 200;

/** Gives the sessions that 0.1.0 projected their titles, costs and passages, newest first. Says if there are more. */
export async function refoldOldRows({ db }: Database, { codec }: EventLog): Promise<boolean> {
  const old = db
    .selectFrom('projector.sessions')
    .select(['tenant', 'id', 'parked'])
    .where('activity', 'is', null)
    .orderBy('position', 'desc');
  if (!(await old.limit(1).executeTakeFirst())) return false;
  await db.transaction().execute(async (tx) => {
    // Each batch of the projection's begins by writing this row, so none can come between.
    await tx.selectFrom('projector.checkpoint').select('id').forUpdate().execute();
    const stopAt = performance.now() + MAX_SWEEP_MS;
    for (const { parked, ...ref } of (await tx.executeQuery(old.limit(SESSIONS_A_SWEEP))).rows) {
      const records = await tx
        .selectFrom('projector.events')
        .select(['position', 'json'])
        .where('tenant', '=', ref.tenant)
        .where('session_id', '=', ref.id)
        .orderBy('sequence')
        .execute();
      const entries = await codec
        .decodeAll<SessionEvent>(parked ? [] : records)
        .catch((error: unknown) => {
          if (error instanceof UnreadableEvent) return [];
          throw error;
        });
      if (entries.length > 0) await foldAnew(tx, ref, entries);
      else
        await tx
          .updateTable('projector.sessions')
          .set({ activity: 0 })
          .where('tenant', '=', ref.tenant)
          .where('id', '=', ref.id)
          .execute();
      if (performance.now() > stopAt) break;
    }
  });
  return true;
}
