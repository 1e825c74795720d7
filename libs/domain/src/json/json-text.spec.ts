import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import '../testing/story';
import { sizeOf } from './json-size';
import { parseExact, quoteLongNumbers, shapeOf } from './json-text';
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

  it('is never counted as more values than it has, nor as under half of them', () => {
    fc.assert(
      fc.property(fc.json(), (text) => {
        const { values } = sizeOf(JSON.parse(text));
        const counted = shapeOf(text).values;
        expect([counted <= values, 2 * counted + 2 >= values]).toEqual([true, true]);
      }),
    );
  });

  it.each(['[]', '{"a":', '{"a":1e999}', `{"a":${'['.repeat(300)}${']'.repeat(300)}}`])(
    'is no tool input: %#',
    (text) => {
      expect(parseArguments(text)).toBeNull();
    },
  );
});
