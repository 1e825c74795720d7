import type { Ref } from '@runnel/contracts';
import type { Database } from '@runnel/projections';
import { sql } from 'kysely';

/** The tenants that have sessions, found by hopping through the index. */
export async function tenantsWithSessions({ db }: Database): Promise<string[]> {
  const sessions = sql.table('projector.sessions');
  const { rows } = await sql<{ tenant: string | null }>`
    with recursive hop as (
      select min(tenant) as tenant from ${sessions}
      union all
      select (select min(tenant) from ${sessions} where tenant > hop.tenant)
      from hop where hop.tenant is not null
    )
    select tenant from hop
  `.execute(db);
  return rows.flatMap(({ tenant }) => tenant ?? []);
}

export async function sessionsEndedBefore(
  { db }: Database,
  tenant: string,
  time: Date,
  limit: number,
): Promise<string[]> {
  const rows = await db
    .selectFrom('projector.sessions')
    .select('id')
    .where('tenant', '=', tenant)
    .where('ended_at', '<', time)
    .where('parked', '=', false)
    .limit(limit)
    .execute();
  return rows.map(({ id }) => id);
}

const TIMES_A_SWEEP = 1000;

/** Gives rows from before `touched_at` the time of their last event. Says if there are more. */
export async function fillLastTimes({ db }: Database, tenant: string): Promise<boolean> {
  const sessions = sql.table('projector.sessions');
  const { numAffectedRows = 0n } = await sql`
    update ${sessions} as old set touched_at = coalesce((
      select substring(json from '"time":"([^"]+)"')::timestamptz from ${sql.table('projector.events')}
      where (tenant, session_id) = (old.tenant, old.id) order by sequence desc limit 1
    ), now())
    where tenant = ${tenant} and touched_at is null and id in (
      select id from ${sessions} where tenant = ${tenant} and touched_at is null limit ${TIMES_A_SWEEP}
      for update skip locked
    )
  `.execute(db);
  return numAffectedRows > 0n;
}

/** A session with a run that is under way or yet to start is not idle, however quiet. */
export async function sessionsIdleSince(
  { db }: Database,
  tenant: string,
  time: Date,
  limit: number,
): Promise<string[]> {
  const rows = await db
    .selectFrom('projector.sessions as idle')
    .select('id')
    .where('tenant', '=', tenant)
    .where('touched_at', '<', time)
    .where('parked', '=', false)
    .where((where) =>
      where.not(
        where.exists(
          where
            .selectFrom('projector.runs as run')
            .select('run.id')
            .whereRef('run.session_id', '=', 'idle.id')
            .whereRef('run.tenant', '=', 'idle.tenant')
            .where((run) =>
              run.or([
                run('run.status', '=', 'running'),
                sql<boolean>`run.status = 'pending' and (run.record ->> 'start_at')::timestamptz > ${time}`,
              ]),
            ),
        ),
      ),
    )
    .orderBy('touched_at')
    .limit(limit)
    .execute();
  return rows.map(({ id }) => id);
}

/** Time for the gateway to deliver an answer, after which it erases the session itself. */
const DELIVERY_MS = 60_000;

/** The throwaway sessions that a gateway has left behind. */
export function overdueThrowaways({ db }: Database, now: number, limit: number): Promise<Ref[]> {
  return db
    .selectFrom('projector.sessions')
    .select(['tenant', 'id'])
    .where('erase_at', 'is not', null)
    .where((where) =>
      where.or([
        where('erase_at', '<', new Date(now)),
        where('ended_at', '<', new Date(now - DELIVERY_MS)),
      ]),
    )
    .where('parked', '=', false)
    .limit(limit)
    .execute();
}
