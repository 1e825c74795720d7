import { describe, expect, it } from '@jest/globals';
import { RecentAppends } from './recent-appends';

describe('recent appends', () => {
  const holding = (...positions) => {
    const recent = new RecentAppends();
    for (const position of positions) recent.add({ position, subject: 's', json: '{}' });
    return (after, atMost = 10) => recent.after(after, atMost).map(({ position }) => position);
  };

  it("are given in order, and never past another process's append", () => {
    const after = holding(3, 2, 4, 6);
    expect([after(0), after(1), after(1, 2), after(4), after(5)]).toEqual([
      [],
      [2, 3, 4],
      [2, 3],
      [],
      [6],
    ]);
  });

  it('are bounded', () => {
    expect(holding(...Array.from({ length: 5000 }, (_, at) => at + 1))(0)).toEqual([]);
  });
});
