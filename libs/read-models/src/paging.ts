import { RunnelError, type Page } from '@runnel/contracts';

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

/** `rows` holds one more than the limit if there is a further page. */
export function pageOfRows<Item>(
  rows: { position: number; record: Item }[],
  limit: number,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    data: rows.slice(0, limit).map((row) => row.record),
    next_cursor: last ? cursorAt(last.position) : null,
  };
}

/** One page of a list in memory that only grows at its end. */
export function pageOfList<Item>(
  items: readonly Item[],
  { cursor, limit = 1000 }: { cursor?: string; limit?: number },
  keep: (item: Item) => boolean = () => true,
  skip = 0,
): Page<Item> {
  const rows: { position: number; record: Item }[] = [];
  const start = Math.max(skip, positionOf(cursor) ?? 0);
  for (let index = start; index < items.length && rows.length <= limit; index++) {
    const record = items[index] as Item;
    if (keep(record)) rows.push({ position: index + 1, record });
  }
  return pageOfRows(rows, limit);
}
