import { RunnelError, type Config } from '@runnel/contracts';

export type JsonBounds = Pick<
  Config['limits'],
  'json_depth' | 'json_values' | 'json_fields' | 'json_escapes'
>;

/** Where each number that a double would change starts and ends. */
export type LongNumbers = [number, number][];

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const COLON = 0x3a;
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

/** V8 keeps an object with this many fields as a table, which is costly even when its names are known. */
const TABLE_FIELDS = 128;
const TABLE_FIELD_COST = 0.25;

/** The most that one value takes: a name, a colon, the five letters of `false` and a comma. */
const TOKENS_PER_VALUE = 8;

/** The field names that objects have had so far, as a tree. */
type Layouts = Map<string, Layouts>;

export function requireWithin(
  { json_depth, json_values }: JsonBounds,
  depth: number,
  values: number,
): void {
  if (depth > json_depth)
    throw new RunnelError(
      'invalid_request',
      `The JSON depth is over ${json_depth} levels (limits.json_depth). Flatten it.`,
    );
  if (values > json_values)
    throw new RunnelError(
      'payload_too_large',
      `The request has over ${json_values} values (limits.json_values). Send fewer.`,
    );
}

/**
 * Measures JSON without building it, which could take a hundred times its size, and refuses what is
 * over its bounds. The texts that one meter reads count together.
 */
export class JsonMeter {
  private readonly layouts: Layouts = new Map();
  private commas = 0;
  private containers = 0;
  /** V8 takes some microseconds for each order of field names that is new to it, and for each long number. */
  private fields = 0;
  private escapes = 0;

  constructor(private readonly bounds?: JsonBounds) {}

  read(json: string): LongNumbers {
    const longNumbers: LongNumbers = [];
    const open: { layout: Layouts; size: number }[] = [];
    let nameStart = 0;
    let nameEnd = 0;
    let tokens = 0;
    for (let at = 0; at < json.length; at++) {
      const char = json.charCodeAt(at);
      // What is no JSON at all may have millions of tokens and no comma.
      if (char > SPACE) this.count(0, ++tokens / TOKENS_PER_VALUE);
      if (char === QUOTE) {
        nameStart = at;
        at = nameEnd = this.endOfString(json, at);
      } else if (char === COLON) this.countField(open.at(-1), json.slice(nameStart, nameEnd));
      else if (char === COMMA) this.count(0, ++this.commas);
      else if (char === CLOSE_LIST || char === CLOSE_OBJECT) open.pop();
      // Nested lists hold many values and few commas.
      else if (char === OPEN_LIST || char === OPEN_OBJECT)
        this.count(open.push({ layout: this.layouts, size: 0 }), this.containers++);
      else if (char === MINUS || (char >= ZERO && char <= NINE)) {
        const start = at;
        at = endOfNumber(json, at) - 1;
        if (at - start >= 15 && isLong(json.slice(start, at + 1))) {
          longNumbers.push([start, at + 1]);
          this.countField(undefined, '');
        }
      }
    }
    return longNumbers;
  }

  private count(depth: number, values: number): void {
    if (this.bounds) requireWithin(this.bounds, depth, values);
  }

  /** Also counts the string's escapes, which V8 parses some twenty times more slowly than plain characters. */
  private endOfString(json: string, start: number): number {
    let at = json.indexOf('"', start + 1);
    if (at > 0 && !json.slice(start, at).includes('\\')) return at;
    let { escapes } = this;
    for (at = start + 1; at < json.length; at++) {
      const char = json.charCodeAt(at);
      if (char === QUOTE) break;
      if (char !== BACKSLASH) continue;
      at++;
      escapes++;
    }
    this.escapes = escapes;
    const limit = this.bounds?.json_escapes ?? Infinity;
    if (escapes <= limit) return at;
    throw new RunnelError(
      'payload_too_large',
      `The request has over ${limit} characters that JSON escapes, such as quotes and line breaks (limits.json_escapes). Send less text.`,
    );
  }

  private countField(object: { layout: Layouts; size: number } | undefined, name: string): void {
    if (!this.bounds) return;
    const known = object?.layout.get(name);
    const size = object ? ++object.size : 0;
    if (object) {
      const next = known ?? new Map<string, Layouts>();
      if (!known) object.layout.set(name, next);
      object.layout = next;
    }
    if (!known) this.fields += 1;
    else if (size >= TABLE_FIELDS)
      this.fields += TABLE_FIELD_COST * (size === TABLE_FIELDS ? size : 1);
    const { json_fields } = this.bounds;
    if (this.fields <= json_fields) return;
    throw new RunnelError(
      'payload_too_large',
      `The request has over ${json_fields} different fields and long numbers (limits.json_fields). Send a large table as a list, or as text.`,
    );
  }
}

function endOfNumber(json: string, start: number): number {
  NUMBER.lastIndex = start;
  NUMBER.test(json);
  return NUMBER.lastIndex;
}
