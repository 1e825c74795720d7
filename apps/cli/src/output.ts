import { harmless, harmlessJson } from '@runnel/host';

/** Indents what follows a line break, so that no text can pass for a line of Runnel's own. */
export function indented(text: string): string {
  return harmless(text).replaceAll('\n', '\n  ');
}

export function printJson(value: unknown): void {
  print(harmlessJson(value));
}

/** Says something on stderr, so that stdout holds only the answer. */
export function note(text: string): void {
  process.stderr.write(`${indented(text)}\n`);
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export interface Printing {
  json?: boolean;
}

function cell(value: unknown): string {
  const text = typeof value === 'string' ? value : JSON.stringify(value ?? null);
  return value === null || value === undefined ? '-' : harmless(text).replace(/\s+/g, ' ');
}

export function printTable<Row>(rows: Row[], columns: (keyof Row & string)[]): void {
  const lines = [
    columns.map((column) => column.toUpperCase()),
    ...rows.map((row) => columns.map((column) => cell(row[column]))),
  ];
  const widths = columns.map((_, at) => Math.max(...lines.map((line) => line[at]?.length ?? 0)));
  for (const line of lines)
    print(
      line
        .map((text, at) => text.padEnd(widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    );
}

export function printList<Row>(
  page: { data: Row[]; next_cursor: string | null },
  columns: (keyof Row & string)[],
  { json }: Printing,
): void {
  if (json) {
    printJson(page);
    return;
  }
  printTable(page.data, columns);
  if (page.next_cursor) print(`There is more: add --cursor ${page.next_cursor}`);
}

export function printRecord(record: object, { json }: Printing): void {
  if (json) printJson(record);
  else for (const [key, value] of Object.entries(record)) print(`${key.padEnd(20)} ${cell(value)}`);
}
