import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { jsonBuffers, jsonPieces } from './json-pieces';

describe('JSON in pieces', () => {
  it('is what JSON.stringify gives, and splits no character', async () => {
    const property = fc.asyncProperty(fc.jsonValue(), fc.nat(3), async (small, shift) => {
      const text = 'a'.repeat(shift) + '\u{1F600}"'.repeat(200_000);
      const value = {
        small,
        gone: undefined,
        exact: JSON.rawJSON('1234567890123456789'),
        list: [undefined, { text }, Array(8000).fill(small)],
      };
      expect(Buffer.concat(await jsonBuffers(value)).toString() === JSON.stringify(value)).toBe(
        true,
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 10 });
  });

  it('lets other work run between the pieces', async () => {
    const order = [];
    setImmediate(() => order.push('other'));
    for await (const piece of jsonPieces('a'.repeat(2_000_000))) order.push(piece.length);
    expect(order.slice(0, 3)).toEqual([524_289, 'other', 524_288]);
  });
});
