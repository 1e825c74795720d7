import { RunnelError, type Page } from '@runnel/contracts';
import { weightOf } from '@runnel/json';
import { sql, type Expression, type RawBuilder } from 'kysely';

/** A page's cursor is the position of its last item, so later inserts shift nothing. */
export function cursorAt(position: number): string {
  return Buffer.from(`p${position}`).toString('base64url');
}

export function positionOf(cursor: string | undefined): number | undefined {
  if (!cursor) return undefined;
  const position = Number(Buffer.from(cursor, 'base64url').toString().slice(1));
  if (!Number.isSafeInteger(position) || position < 0 || cursorAt(position) !== cursor) {
    throw new RunnelError('invalid_cursor', 'cursor must be the next_cursor of an earlier page.');
  }
  return position;
}

/** A page ends early, with a cursor, before it weighs more than this. It always has one item. */
export const PAGE_WEIGHT = 8 * 1024 * 1024;

/** A row from before the column `weight` is measured, or if that means unpacking megabytes, guessed high. */
const WEIGHT = sql`coalesce(weight, case when pg_column_size(record) < 20000 then octet_length(record::text) else pg_column_size(record)::bigint * 90 end)`;

/**
 * The `position` and `record` of a query's rows, which must have a `weight` too. A record is null,
 * and is never read, once those up to it in that order weigh too much.
 */
export function withinWeight<Row>(
  rows: Expression<unknown>,
  order: Expression<unknown>,
  columns: Expression<unknown> = sql`position`,
): RawBuilder<Row> {
  return sql<Row>`
select ${columns}, case when row_number() over so_far = 1 or sum(${WEIGHT}) over so_far <= ${sql.lit(PAGE_WEIGHT)} then record end as record
from (${rows}) as found
window so_far as (order by ${order} rows unbounded preceding)
order by ${order}
`;
}

export function newestOf<Item>(rows: Expression<unknown>): RawBuilder<PageRow<Item>> {
  return withinWeight(rows, sql`position desc`);
}

export interface PageRow<Item> {
  position: number;
  record: Item | null;
}

/** `rows` holds one more than fits, by count or with a null record, if there is a further page. */
export function pageOfRows<Item>(rows: PageRow<Item>[], limit: number): Page<Item> {
  const data = rows.slice(0, limit).flatMap(({ record }) => (record === null ? [] : [record]));
  const last = rows.length > data.length ? rows[data.length - 1] : undefined;
  return { data, next_cursor: last ? cursorAt(last.position) : null };
}

/** One page of a list in memory that only grows at its end. */
export function pageOfList<Item>(
  items: readonly Item[],
  { cursor, limit = 1000 }: { cursor?: string; limit?: number },
  keep: (item: Item) => boolean = () => true,
  skip = 0,
): Page<Item> {
  const rows: PageRow<Item>[] = [];
  let weight = 0;
  for (let index = Math.max(skip, positionOf(cursor) ?? 0); index < items.length; index++) {
    const record = items[index] as Item;
    if (!keep(record)) continue;
    const fits =
      rows.length < limit && ((weight += weightOf(record)) <= PAGE_WEIGHT || rows.length === 0);
    rows.push({ position: index + 1, record: fits ? record : null });
    if (!fits) break;
  }
  return pageOfRows(rows, limit);
}
