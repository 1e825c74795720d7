import { RunnelError } from '@runnel/contracts';
import { sql } from 'kysely';
import type { Database } from './database';
import type { Schema } from './schema';

export const MIGRATION_TABLE = 'kysely_migration';

/** A schema holds something of another's under a name that Runnel needs. */
export class ForeignObject extends RunnelError {
  constructor(what: string) {
    super(
      'unavailable',
      `The database has ${what}, which this Runnel did not make and leaves alone. Set database.schema_prefix to keep them apart.`,
    );
  }
}

function tablesMadeBy(statements: string[]): string[] {
  const named = (pattern: RegExp): string[] =>
    statements.flatMap((statement) => pattern.exec(statement)?.[1] ?? []);
  const dropped = named(/^drop table (?:if exists )?\w+\.(\w+)/);
  return named(/^create table \w+\.(\w+)/).filter((table) => !dropped.includes(table));
}

/**
 * The tables that Runnel has made in a schema, by its record of migrations, and whether they are all
 * still there. A name alone proves nothing, since the schema may be an application's own.
 */
export async function ownTables(
  { db, schemaPrefix }: Database,
  { name: schema, migrations: steps }: Schema,
): Promise<{ tables: string[]; isWhole: boolean }> {
  const name = schemaPrefix + schema;
  const namesIn = async (): Promise<string[]> => {
    const query = sql<{
      name: string;
    }>`select relname as name from pg_class where relnamespace = to_regnamespace(${name})`;
    return (await query.execute(db)).rows.map((row) => row.name);
  };
  // Read before the record, so that a table which another replica makes meanwhile is not taken for a stranger's.
  const present = await namesIn();
  const record = sql<{ name: string }>`select name from ${sql.id(name, MIGRATION_TABLE)}`;
  const applied = present.includes(MIGRATION_TABLE)
    ? (await record.execute(db)).rows.map((row) => row.name)
    : [];

  const unknown = applied.find((step) => !Object.hasOwn(steps, step));
  if (unknown) throw new ForeignObject(`the migration "${unknown}" in ${name}.${MIGRATION_TABLE}`);
  const made = tablesMadeBy(applied.flatMap((step) => steps[step] ?? []));
  const taken = tablesMadeBy(Object.values(steps).flat()).find(
    (table) => present.includes(table) && !made.includes(table),
  );
  if (taken) throw new ForeignObject(`${name}.${taken}`);

  const now = await namesIn();
  const tables = made.filter((table) => now.includes(table));
  return { tables, isWhole: tables.length === made.length };
}
