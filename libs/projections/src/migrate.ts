import { messageOf } from '@runnel/contracts';
import { sql } from 'kysely';
import { Migrator, type Migration } from 'kysely/migration';
import type { Database } from './database';
import { ownTables } from './own-tables';
import type { Schema } from './schema';
import { withSchemaPrefix } from './schema-prefix';

/** Any number would do, if every replica takes the same. */
const MIGRATION_LOCK = 8_470_000_001;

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
  // The migrator is told the whole name, so its queries must not get the prefix again.
  await db
    .withoutPlugins()
    .transaction()
    .execute(async (transaction) => {
      await sql`select pg_advisory_xact_lock(${sql.lit(MIGRATION_LOCK)})`.execute(transaction);
      const { error } = await new Migrator({
        db: transaction,
        migrationTableSchema: schemaPrefix + schema.name,
        provider: { getMigrations: () => Promise.resolve(Object.fromEntries(migrations)) },
      }).migrateToLatest();
      if (error)
        throw new Error(`cannot migrate the schema ${schema.name}: ${messageOf(error)}`, {
          cause: error,
        });
    });
}
