import { sql, type RawBuilder, type Transaction } from 'kysely';
import type { Tables } from './tables';

export interface Insertion {
  table: keyof Tables;
  rows: object[];
  onConflict?: string;
}

/**
 * Any number of rows go as one parameter, since kysely compiles thousands of placeholders slowly.
 * A `record` is given as its JSON text: Postgres refuses to unpack JSON that holds a NUL.
 */
function statementOf({ table, rows, onConflict = '' }: Insertion): RawBuilder<unknown> {
  const columns = new Set<string>();
  for (const row of rows) for (const name in row) columns.add(name);
  const values = [...columns].map((name) =>
    name === 'record' ? sql`(record #>> '{}')::json` : sql.ref(name),
  );
  return sql`
    insert into ${sql.table(table)} (${sql.join([...columns].map((name) => sql.ref(name)))})
    select ${sql.join(values)} from json_populate_recordset(null::${sql.table(table)}, ${JSON.stringify(rows)})
    ${sql.raw(onConflict && `on conflict ${onConflict}`)}
  `;
}

export function insertRows(
  tx: Transaction<Tables>,
  table: keyof Tables,
  rows: object[],
  onConflict?: string,
): Promise<void> {
  return insertTogether(tx, [{ table, rows, onConflict }]);
}

/** Fills several tables in one round trip. */
export async function insertTogether(
  tx: Transaction<Tables>,
  insertions: Insertion[],
): Promise<void> {
  const [last, ...others] = insertions.filter(({ rows }) => rows.length > 0).map(statementOf);
  if (!last) return;
  const named = others.map((statement, at) => sql`${sql.id(`table${at}`)} as (${statement})`);
  await (named.length > 0 ? sql`with ${sql.join(named)} ${last}` : last).execute(tx);
}
