import { sql } from 'kysely';
import type { Database } from './database';
import type { Schema } from './schema';

/** The tables that every projection keeps its place in. */
export function checkpointTables(schema: string): string[] {
  return [
    `create table ${schema}.checkpoint (
      id boolean primary key default true check (id),
      position bigint not null,
      event_id text,
      fault text
    )`,
    `insert into ${schema}.checkpoint (position) values (0)`,
    `create table ${schema}.parked (
      position bigint primary key,
      subject text not null,
      error text not null
    )`,
  ];
}

export interface ProjectionState {
  position: number;
  fault: string | null;
  parked: number;
}

/** Gives a projection's state, or nothing while its schema is missing. */
export async function stateOf(
  database: Database,
  { name: schema }: Schema,
): Promise<ProjectionState | undefined> {
  const parked = sql<number>`(select count(*) from ${sql.table(`${schema}.parked`)})`.as('parked');
  return database
    .ask((db) =>
      db
        .selectFrom(`${schema}.checkpoint`)
        .select(['position', 'fault', parked])
        .executeTakeFirst(),
    )
    .catch(() => undefined);
}
