export interface JsonSize {
  /** Near the length of the value's JSON: text counts by its characters, without their escapes. */
  bytes: number;
  values: number;
  exactNumbers: number;
}

/** Weighs a value without serialising it. */
export function sizeOf(
  value: unknown,
  size: JsonSize = { bytes: 0, values: 0, exactNumbers: 0 },
): JsonSize {
  size.values += 1;
  if (typeof value === 'string') size.bytes += value.length + 3;
  else if (typeof value !== 'object' || value === null) size.bytes += 5;
  else if (Array.isArray(value)) for (const item of value) sizeOf(item, size);
  else {
    if (JSON.isRawJSON(value)) size.exactNumbers += 1;
    for (const key in value) {
      size.bytes += key.length + 3;
      sizeOf((value as Record<string, unknown>)[key], size);
    }
  }
  return size;
}

/** A value takes about as long to parse, copy or encode as this much text. */
export const BYTES_PER_VALUE = 80;

/** One figure for what a value costs to handle, in bytes of plain text. */
export function weightOf(value: unknown): number {
  const { bytes, values } = sizeOf(value);
  return bytes + values * BYTES_PER_VALUE;
}
