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

export interface JsonShape {
  depth: number;
  /** Fields and list items. */
  values: number;
  /** Where each number that a double would change starts and ends. */
  longNumbers: [number, number][];
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const ZERO = 0x30;
const NINE = 0x39;
const OPEN_LIST = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const NUMBER = /[-+.\deE]*/y;

/** Programs print doubles with up to this many digits, and mean the double. */
const DOUBLE_DIGITS = 17;

function isLong(number: string): boolean {
  if (!/[.e]/i.test(number)) return String(Number(number)) !== number;
  const [digits = ''] = number.split(/e/i, 1);
  return (
    digits
      .replace(/^[-0.]+/, '')
      .replace('.', '')
      .slice(DOUBLE_DIGITS)
      .search(/[1-9]/) >= 0
  );
}

function endOfString(json: string, start: number): number {
  let at = json.indexOf('"', start + 1);
  if (at > 0 && json.charCodeAt(at - 1) !== BACKSLASH) return at;
  for (at = start + 1; at < json.length && json.charCodeAt(at) !== QUOTE; at++) {
    if (json.charCodeAt(at) === BACKSLASH) at++;
  }
  return at;
}

/** Measures JSON without building it, which could take a hundred times its size. It stops past `maxValues`. */
export function shapeOf(json: string, maxValues = Infinity): JsonShape {
  const shape: JsonShape = { depth: 0, values: 0, longNumbers: [] };
  let depth = 0;
  let containers = 0;
  let commas = 0;
  let numbers = 0;
  for (let at = 0; at < json.length && shape.values <= maxValues; at++) {
    const char = json.charCodeAt(at);
    if (char === QUOTE) at = endOfString(json, at);
    else if (char === CLOSE_LIST || char === CLOSE_OBJECT) depth--;
    else if (char === COMMA) shape.values = Math.max(++commas, containers);
    else if (char === OPEN_LIST || char === OPEN_OBJECT) {
      shape.depth = Math.max(shape.depth, ++depth);
      // Nested lists hold many values and few commas.
      shape.values = Math.max(commas, containers++);
    } else if (char === MINUS || (char >= ZERO && char <= NINE)) {
      NUMBER.lastIndex = at;
      NUMBER.test(json);
      const end = NUMBER.lastIndex;
      if (++numbers > maxValues + 1) shape.values = numbers;
      if (end - at > 15 && isLong(json.slice(at, end))) shape.longNumbers.push([at, end]);
      at = end - 1;
    }
  }
  return shape;
}

/** As `JSON.parse`, but a number that a double would change keeps its digits. */
export function parseWithShape(json: string, { longNumbers }: JsonShape): unknown {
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
  return MAY_HOLD_LONG_NUMBER.test(json) ? parseWithShape(json, shapeOf(json)) : JSON.parse(json);
}

/** The text of a value for a reader that has only doubles, with each exact number as a string. */
export function quoteLongNumbers(json: string): string {
  if (!MAY_HOLD_LONG_NUMBER.test(json)) return json;
  return quoted(json, shapeOf(json).longNumbers);
}

function quoted(json: string, numbers: JsonShape['longNumbers']): string {
  const pieces = numbers.map(
    ([start, end], at) =>
      `${json.slice(numbers[at - 1]?.[1] ?? 0, start)}"${json.slice(start, end)}"`,
  );
  return pieces.join('') + json.slice(numbers.at(-1)?.[1] ?? 0);
}
