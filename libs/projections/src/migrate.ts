import { sql } from 'kysely';
import { Migrator, type Migration } from 'kysely/migration';
import type { Database } from './database';
import { ownTables } from './own-tables';
import type { Schema } from './schema';
import { withSchemaPrefix } from './schema-prefix';

export async function migrate(database: Database, schema: Schema): Promise<void> {
  const { db, schemaPrefix } = database;
  await ownTables(database, schema);
  const migrations = Object.entries(schema.migrations).map(
    ([name, statements]): [string, Migration] => [
      name,
      {
        up: async (transaction) => {
          for (const statement of statements)
            await sql
              .raw(withSchemaPrefix(statement, schema.name, schemaPrefix))
              .execute(transaction);
        },
      },
    ],
  );
  const { error } = await new Migrator({
    // The migrator is told the whole name, so its queries must not get the prefix again.
    db: db.withoutPlugins(),
    migrationTableSchema: schemaPrefix + schema.name,
    provider: { getMigrations: () => Promise.resolve(Object.fromEntries(migrations)) },
  }).migrateToLatest();
  if (error) throw new Error(`cannot migrate the schema ${schema.name}`, { cause: error });
}
