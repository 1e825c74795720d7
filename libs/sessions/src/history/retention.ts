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
