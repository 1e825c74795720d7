import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { isSameJson, sortedJson } from './key-order';

describe('two JSON values', () => {
  it('are the same exactly when their texts are', () => {
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 2 },
        fc.constantFrom(
          null,
          0,
          -0,
          '0',
          JSON.rawJSON('1234567890123456789'),
          JSON.rawJSON('1234567890123456788'),
        ),
        fc.array(tie('value'), { maxLength: 2 }),
        fc.dictionary(fc.constantFrom('0', 'b', 'constructor'), tie('value'), { maxKeys: 2 }),
      ),
    }));
    fc.assert(
      fc.property(value, value, (a, b) => {
        expect(isSameJson(a, b)).toBe(JSON.stringify(a) === JSON.stringify(b));
        expect(isSameJson(a, b, 'any')).toBe(sortedJson(a) === sortedJson(b));
      }),
      { seed: 1, numRuns: 2000 },
    );
    const pair = [
      { a: 1, b: [{ c: 2, d: undefined }] },
      { b: [{ c: 2 }], a: 1 },
    ];
    expect([isSameJson(...pair), isSameJson(...pair, 'any')]).toEqual([false, true]);
  });
});
