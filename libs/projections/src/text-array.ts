export type Cell = string | Buffer | number | boolean | bigint | null | undefined | readonly Cell[];

const TEXT_TYPE = 25;
/** Dimensions, a flag for nulls, the type, the length and the first index. */
const HEAD_BYTES = 20;

function textOf(cell: Cell): string | Buffer | undefined {
  if (Buffer.isBuffer(cell)) return cell;
  if (typeof cell !== 'object') return cell?.toString();
  if (cell === null) return undefined;
  return `{${cell.map((item) => `"${String(item).replace(/["\\]/g, '\\$&')}"`).join()}}`;
}

/**
 * A `text[]` parameter in Postgres's binary form. In any text form, each stored event would be
 * escaped here and unescaped there, which costs more than storing it.
 */
export function textArray(cells: readonly Cell[]): Buffer {
  const texts = cells.map(textOf);
  const size = texts.reduce((sum, text = '') => sum + 4 + Buffer.byteLength(text), HEAD_BYTES);
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  for (const field of [1, 1, TEXT_TYPE, texts.length, 1]) at = bytes.writeInt32BE(field, at);
  for (const text of texts) {
    const length =
      text === undefined
        ? -1
        : typeof text === 'string'
          ? bytes.write(text, at + 4)
          : text.copy(bytes, at + 4);
    at = bytes.writeInt32BE(length, at) + Math.max(0, length);
  }
  return bytes;
}
