// Values that cost the most for their size, each just inside the default limits.
export const BODY = 16 * 1024 * 1024 - 8192;
const VALUES = 199_000;
const FIELDS = 19_900;
const STORED_BYTES = 2 * 1024 * 1024 - 4096;
const STORED_VALUES = 19_900;

export const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
export const keyed = (count, make, prefix = 'k') =>
  Object.fromEntries(times(count, (at) => [`${prefix}${at}`, make(at)]));
export const filled = (unit, bytes) =>
  unit.repeat(Math.floor(bytes / (Buffer.byteLength(JSON.stringify(unit)) - 2)));
/** As many escapes as a request may have, spread over this many bytes. */
export const escaped = (bytes) => filled(`"\n${'a'.repeat(Math.ceil((8 * bytes) / BODY))}`, bytes);
const nested = (depth, inner) => (depth === 0 ? inner : { a: nested(depth - 1, inner) });

export const texts = (bytes = BODY) => ({
  words: () => filled('a ', bytes),
  escapes: () => escaped(bytes),
  'long escapes': () => filled('\u0001', bytes),
  'too many escapes': () => filled('"\n', bytes),
  wide: () => filled('語\u{1F600}a', bytes),
});

export const objects = (values = VALUES, bytes = BODY) => ({
  'many keys': () =>
    keyed(FIELDS, () => 'v'.repeat(bytes / FIELDS - 16), `${Math.random()}`.slice(-5)),
  'many shapes': () => ({
    a: times(FIELDS / 100, (row) => keyed(98, () => 1, `${Math.random()}${row}`)),
  }),
  'wide rows': () => {
    const count = Math.min(values - 1000, 76_000);
    return {
      a: times(Math.floor(count / 500), () => keyed(500, () => 'v'.repeat(bytes / count - 12))),
    };
  },
  'narrow rows': () => ({
    a: times(Math.floor(values / 121), () =>
      keyed(120, () => '\n'.repeat(13).padEnd(bytes / values - 26, 'v')),
    ),
  }),
  'many values': () => ({ a: times(values - 2, () => ({})) }),
  'deep and wide': () =>
    nested(
      28,
      keyed(FIELDS - 60, () => 'secret'),
    ),
  'long numbers': () => ({ a: times(FIELDS - 2, () => JSON.rawJSON('1234567890123456789')) }),
  'one text': () => ({ a: escaped(bytes) }),
});

export const storedObjects = () => objects(STORED_VALUES, STORED_BYTES);

/** The same request with each of several values in one place. */
export const each = (shapes, place) =>
  Object.entries(shapes).map(([name, make]) => [name, () => place(make())]);
