import type { Ref } from '@runnel/contracts';
import type { Database } from '@runnel/projections';
import { sql } from 'kysely';

/** The tenants that have ended sessions, found by hopping through the index. */
export async function tenantsWithEndedSessions({ db }: Database): Promise<string[]> {
  const sessions = sql.table('projector.sessions');
  const { rows } = await sql<{ tenant: string | null }>`
    with recursive hop as (
      select min(tenant) as tenant from ${sessions} where ended_at is not null
      union all
      select (select min(tenant) from ${sessions} where ended_at is not null and tenant > hop.tenant)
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
