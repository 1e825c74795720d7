import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { OwnAppends } from './own-appends';

it('vouches for a position only while every later one, up to its own last, is its own', () => {
  fc.assert(
    fc.property(fc.array(fc.boolean()), fc.integer({ min: 1, max: 12 }), (isOwn, position) => {
      const own = new OwnAppends();
      for (const [at, mine] of isOwn.entries()) if (mine) own.add(at + 1, at * 10);
      const last = isOwn.lastIndexOf(true);
      const isAlone = last >= 0 && isOwn.slice(position, last).every(Boolean);
      expect(own.aloneAt(position)).toBe(isAlone ? last * 10 : -Infinity);
    }),
  );
});

it('vouches for nothing from before a lost connection', () => {
  const own = new OwnAppends();
  own.add(5, 1);
  own.clear();
  expect(own.aloneAt(5)).toBe(-Infinity);
  own.add(7, 2);
  expect([own.aloneAt(5), own.aloneAt(7)]).toEqual([-Infinity, 2]);
});

it('takes itself for the only writer after a long series, and not once another has written', () => {
  const own = new OwnAppends();
  const states = [own.isOnlyWriter];
  for (let position = 1; position <= 255; position++) own.add(position, 0);
  states.push(own.isOnlyWriter);
  own.add(256, 0);
  states.push(own.isOnlyWriter);
  own.add(258, 0);
  expect([...states, own.isOnlyWriter]).toEqual([false, false, true, false]);
});
