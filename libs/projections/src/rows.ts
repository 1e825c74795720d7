import { sql, type RawBuilder, type Transaction } from 'kysely';
import type { Tables } from './tables';
import { textArray, type Cell } from './text-array';

/** A `json` column is given as its text, and a time in RFC 3339. */
export type Row = Record<string, Cell>;

export interface Insertion {
  table: keyof Tables;
  rows: Row[];
  onConflict?: string;
}

/** Each table's columns and their types. Only its own migrations change them, before any write. */
const typesByTable = new Map<keyof Tables, Map<string, string>>();

async function typesOf(tx: Transaction<Tables>, table: keyof Tables): Promise<Map<string, string>> {
  const known = typesByTable.get(table);
  if (known) return known;
  const { rows } = await sql<{ name: string; type: string }>`
    select attname as name, format_type(atttypid, atttypmod) as type
    from pg_attribute where attrelid = (select typrelid from pg_type where oid = pg_typeof(null::${sql.table(table)}))
  `.execute(tx);
  const types = new Map(rows.map(({ name, type }) => [name, type]));
  typesByTable.set(table, types);
  return types;
}

/** Each column goes as one parameter, since kysely compiles thousands of placeholders slowly. */
function statementOf(
  { table, rows, onConflict = '' }: Insertion,
  types: Map<string, string>,
): RawBuilder<unknown> {
  const given = new Set<string>();
  for (const row of rows) for (const name in row) given.add(name);
  const columns = [...given];
  const names = sql.raw(columns.map((name) => `"${name}"`).join());
  const values = sql.raw(columns.map((name) => `"${name}"::${types.get(name) ?? 'text'}`).join());
  // In the select list, unlike in `from`, the arrays are not copied to a table first.
  const arrays = columns.map(
    (name) => sql`unnest(${textArray(rows.map((row) => row[name]))}::text[])`,
  );
  return sql`
    insert into ${sql.table(table)} (${names})
    select ${values} from (select ${sql.join(arrays)}) as given (${names})
    ${sql.raw(onConflict && `on conflict ${onConflict}`)}
  `;
}

export function insertRows(
  tx: Transaction<Tables>,
  table: keyof Tables,
  rows: Row[],
  onConflict?: string,
): Promise<void> {
  return insertTogether(tx, [{ table, rows, onConflict }]);
}

/** Fills several tables in one round trip. */
export async function insertTogether(
  tx: Transaction<Tables>,
  insertions: Insertion[],
): Promise<void> {
  const statements: RawBuilder<unknown>[] = [];
  for (const one of insertions)
    if (one.rows.length > 0) statements.push(statementOf(one, await typesOf(tx, one.table)));
  const [last, ...others] = statements;
  if (!last) return;
  const named = others.map((statement, at) => sql`${sql.id(`table${at}`)} as (${statement})`);
  await (named.length > 0 ? sql`with ${sql.join(named)} ${last}` : last).execute(tx);
}
