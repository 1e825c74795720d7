import { sql, type Kysely } from 'kysely';
import { Migrator, type Migration } from 'kysely/migration';
import type { Schema, Tables } from './tables';

/** By name, which also gives their order: the statements of each step. */
export type Migrations = Record<string, string[]>;

/** The tables that every projection keeps its place in. */
export function checkpointTables(schema: Schema): string[] {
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

export async function migrate(
  db: Kysely<Tables>,
  schema: Schema,
  steps: Migrations,
): Promise<void> {
  const migrations = Object.entries(steps).map(([name, statements]): [string, Migration] => [
    name,
    {
      up: async (transaction) => {
        for (const statement of statements) await sql.raw(statement).execute(transaction);
      },
    },
  ]);
  const { error } = await new Migrator({
    db,
    migrationTableSchema: schema,
    provider: { getMigrations: () => Promise.resolve(Object.fromEntries(migrations)) },
  }).migrateToLatest();
  if (error) throw new Error(`cannot migrate the schema ${schema}`, { cause: error });
}
