import { sql, type Transaction } from 'kysely';
import type { Tables } from './tables';

/**
 * Inserts any number of rows with one parameter, since kysely compiles thousands of placeholders
 * slowly. A `record` is given as its JSON text: Postgres refuses to unpack JSON that holds a NUL.
 */
export async function insertRows(
  tx: Transaction<Tables>,
  table: keyof Tables,
  rows: object[],
  onConflict = '',
): Promise<void> {
  if (rows.length === 0) return;
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const values = columns.map((name) =>
    name === 'record' ? sql`(record #>> '{}')::json` : sql.ref(name),
  );
  await sql`
    insert into ${sql.table(table)} (${sql.join(columns.map((name) => sql.ref(name)))})
    select ${sql.join(values)} from json_populate_recordset(null::${sql.table(table)}, ${JSON.stringify(rows)})
    ${sql.raw(onConflict && `on conflict ${onConflict}`)}
  `.execute(tx);
}
