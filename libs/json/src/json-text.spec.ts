import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { JsonMeter } from './json-shape';
import { sizeOf } from './json-size';
import { parseExact, quoteLongNumbers } from './json-text';
import { parseArguments } from './model-json';

describe('JSON text', () => {
  it('reads as JSON.parse does whatever a JavaScript program writes', () => {
    fc.assert(
      fc.property(fc.json(), (text) => {
        expect(parseExact(`[${text}]`)).toEqual(JSON.parse(`[${text}]`));
      }),
    );
  });

  it('keeps the digits of any integer, wherever it stands and whatever strings are near', () => {
    const integers = fc.bigInt({ min: -(10n ** 30n), max: 10n ** 30n });
    fc.assert(
      fc.property(
        integers,
        fc.string({ unit: fc.constantFrom('"', '\\', ':', '1234567890123456789') }),
        (integer, near) => {
          const text = `{"a":${JSON.stringify(near)},"b":[${integer},{"c":${integer}}]}`;
          expect(JSON.stringify(parseExact(text))).toBe(text);
          expect(
            BigInt(JSON.parse(quoteLongNumbers(text)).b[0])
              .toString()
              .slice(0, 15),
          ).toBe(integer.toString().slice(0, 15));
        },
      ),
    );
  });

  it.each([
    ['0.10000000000000001', '0.1'],
    ['12345678901234567.89', '12345678901234567.89'],
    ['1.500000000000000000000', '1.5'],
    ['9007199254740993', '9007199254740993'],
  ])('writes %s back as %s', (given, written) => {
    expect(JSON.stringify(parseArguments(`{ "n": ${given} }`))).toBe(`{"n":${written}}`);
  });

  it('is within bounds that are its own size', () => {
    fc.assert(
      fc.property(fc.json(), (text) => {
        const { values } = sizeOf(JSON.parse(text));
        expect(() =>
          new JsonMeter({
            json_depth: values,
            json_values: values,
            json_fields: values,
            json_escapes: text.length,
          }).read(text),
        ).not.toThrow();
      }),
    );
  });

  const table = (rows, name) =>
    JSON.stringify(Array.from({ length: rows }, (_, at) => ({ id: at, [name(at)]: false })));
  it.each([
    ['rows with the same fields', table(300, () => 'same'), undefined],
    ['rows with fields of their own', table(300, (at) => `f${at}`), 'json_fields'],
    ['long numbers', `[${Array(101).fill('1234567890123456789')}]`, 'json_fields'],
    ['ten backslashes', JSON.stringify(['\\'.repeat(10)]), undefined],
    ['escapes in names and texts', JSON.stringify({ '"\n': '\u0001'.repeat(9) }), 'json_escapes'],
    ['a long list', `[${Array(1002).fill(1)}]`, 'json_values'],
    ['lists in lists', `[${Array(400).fill('[[[]]]')}]`, 'json_values'],
    ['what is no JSON', '1 '.repeat(10_000), 'json_values'],
  ])('counts %s', (_what, text, limit) => {
    const read = () =>
      new JsonMeter({ json_depth: 8, json_values: 1000, json_fields: 100, json_escapes: 10 }).read(
        text,
      );
    if (limit) expect(read).toThrow(limit);
    else expect(read()).toEqual([]);
  });

  it.each(['[]', '{"a":', '{"a":1e999}', `{"a":${'['.repeat(300)}${']'.repeat(300)}}`])(
    'is no tool input: %#',
    (text) => {
      expect(parseArguments(text)).toBeNull();
    },
  );
});
