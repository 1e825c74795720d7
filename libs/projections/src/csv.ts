import type { Page } from '@runnel/contracts';
import { stringify } from 'csv-stringify/sync';

/** A page, with its rows as CSV if that was asked for. A cell that a spreadsheet would compute stays text. */
export function inFormat<Row extends object>(
  page: Page<Row>,
  format: 'json' | 'csv' | undefined,
  emptyColumns: string[],
): Page<Row> & { csv?: string } {
  if (format !== 'csv') return page;
  const columns = page.data[0] ? Object.keys(page.data[0]) : emptyColumns;
  const csv = stringify(page.data, {
    header: true,
    columns,
    escape_formulas: true,
    record_delimiter: 'windows',
    quoted_match: /[;\t]/,
  });
  return { data: [], next_cursor: page.next_cursor, csv };
}
