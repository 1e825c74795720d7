import { JsonMeter, type LongNumbers } from './json-shape';

/** A number that a double would change. `JSON.stringify` writes its digits as they came. */
export interface ExactNumber {
  readonly rawJSON: string;
}

declare global {
  interface JSON {
    rawJSON(text: string): ExactNumber;
    isRawJSON(value: unknown): value is ExactNumber;
  }
}

/** As `JSON.parse`, but a number that a double would change keeps its digits. */
export function parseWithDigits(json: string, longNumbers: LongNumbers): unknown {
  const rounded: unknown = JSON.parse(json);
  if (longNumbers.length === 0) return rounded;
  // A reviver would be called for every value, at many times the cost of a second parse.
  return withDigits(rounded, JSON.parse(quoted(json, longNumbers)));
}

function withDigits(rounded: unknown, asText: unknown): unknown {
  if (typeof rounded === 'number' && typeof asText === 'string') return JSON.rawJSON(asText);
  if (typeof rounded !== 'object' || rounded === null) return rounded;
  const fields = rounded as Record<string, unknown>;
  for (const key of Object.keys(fields))
    fields[key] = withDigits(fields[key], (asText as typeof fields)[key]);
  return fields;
}

const MAY_HOLD_LONG_NUMBER = /[:,[]-?[\d.]{16}/;

/** Reads what `JSON.stringify` has written, with every digit. */
export function parseExact(json: string): unknown {
  return MAY_HOLD_LONG_NUMBER.test(json)
    ? parseWithDigits(json, new JsonMeter().read(json))
    : JSON.parse(json);
}

/** The text of a value for a reader that has only doubles, with each exact number as a string. */
export function quoteLongNumbers(json: string): string {
  if (!MAY_HOLD_LONG_NUMBER.test(json)) return json;
  return quoted(json, new JsonMeter().read(json));
}

function quoted(json: string, numbers: LongNumbers): string {
  const pieces = numbers.map(
    ([start, end], at) =>
      `${json.slice(numbers[at - 1]?.[1] ?? 0, start)}"${json.slice(start, end)}"`,
  );
  return pieces.join('') + json.slice(numbers.at(-1)?.[1] ?? 0);
}
