import { sql } from 'kysely';
import { Migrator, type Migration } from 'kysely/migration';
import { Database } from './database';
import { ownTables, type Migrations } from './own-tables';
import { withSchemaPrefix } from './schema-prefix';
import type { Schema } from './tables';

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
  database: Database,
  schema: Schema,
  steps: Migrations,
): Promise<void> {
  const { db, schemaPrefix } = database;
  await ownTables(database, schema, steps);
  const migrations = Object.entries(steps).map(([name, statements]): [string, Migration] => [
    name,
    {
      up: async (transaction) => {
        for (const statement of statements)
          await sql.raw(withSchemaPrefix(statement, schemaPrefix)).execute(transaction);
      },
    },
  ]);
  const { error } = await new Migrator({
    db,
    migrationTableSchema: schemaPrefix + schema,
    provider: { getMigrations: () => Promise.resolve(Object.fromEntries(migrations)) },
  }).migrateToLatest();
  if (error) throw new Error(`cannot migrate the schema ${schema}`, { cause: error });
}
