import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import pg from 'pg';
import { Database } from './database';
import { MIGRATION_TABLE, ownTables } from './own-tables';
import type { Schema } from './schema';

const NO_SUCH_DATABASE = '3D000';
const DEADLOCK = '40P01';

/** Empties every projection, making the database first if that is gone. The services then start over. */
export async function emptyProjections(
  database: Database,
  url: string,
  schemas: readonly Schema[],
): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await emptyAll(database, schemas);
      return;
    } catch (error) {
      const code = error instanceof pg.DatabaseError ? error.code : undefined;
      if (attempt === 5 || (code !== NO_SUCH_DATABASE && code !== DEADLOCK)) throw error;
      await (code === DEADLOCK ? sleep(100) : createDatabase(url));
    }
  }
}

/** Nothing cascades, so whatever others have built on these tables stays, or stops the rebuild. */
async function emptyAll(database: Database, schemas: readonly Schema[]): Promise<void> {
  const found = await Promise.all(
    schemas.map(async (schema) => ({
      schema: schema.name,
      ...(await ownTables(database, schema)),
    })),
  );
  await database.db.transaction().execute(async (tx) => {
    for (const { schema, tables, isWhole } of found) {
      const list = sql.join(tables.map((table) => sql.table(`${schema}.${table}`)));
      if (isWhole && tables.length > 0) {
        await sql`truncate ${list}`.execute(tx);
        await sql`insert into ${sql.table(`${schema}.checkpoint`)} (position) values (0)`.execute(
          tx,
        );
      } else if (!isWhole) {
        // A table is missing, so the migrations must make all the tables again.
        if (tables.length > 0) await sql`drop table ${list}`.execute(tx);
        await sql`delete from ${sql.table(`${schema}.${MIGRATION_TABLE}`)}`.execute(tx);
      }
    }
  });
}

async function createDatabase(url: string): Promise<void> {
  const address = new URL(url);
  const name = decodeURIComponent(address.pathname.slice(1));
  address.pathname = '/template1';
  const template = new Database(address.href);
  await sql`create database ${sql.id(name)}`.execute(template.db).finally(() => template.close());
}
