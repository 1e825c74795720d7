import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { RateQueue } from './rate-queue';

beforeEach(() => jest.useFakeTimers({ now: 0 }));
afterEach(() => jest.useRealTimers());

/** Lets waiters through a queue of their own, and gives each with the time of its turn. */
function turnsOf(waiters) {
  const queue = new RateQueue();
  const turns = [];
  for (const waiter of waiters)
    queue.join({
      party: 'ann',
      since: 0,
      readyAt: () => 0,
      ...waiter,
      go: () => turns.push({ ...waiter, at: Date.now() }),
    });
  return turns;
}

describe('the queue for a rate limit', () => {
  it('serves first who came first', () => {
    const turns = turnsOf([3, 1, 2].map((since) => ({ since })));
    jest.runAllTimers();
    expect(turns.map(({ since }) => since)).toEqual([1, 2, 3]);
  });

  it('lets a party with one run pass a party with many', () => {
    const many = [1, 2, 3].map((since) => ({ party: 'ann', since }));
    const turns = turnsOf([...many, { party: 'bob', since: 4 }]);
    jest.runAllTimers();
    expect(turns.map(({ since }) => since)).toEqual([1, 4, 2, 3]);
  });

  it('spreads the first calls of executors whose back-offs end together', () => {
    const executors = Array.from({ length: 50 }, () => turnsOf([{ readyAt: () => 1000 }]));
    jest.runAllTimers();
    const times = executors.map(([{ at }]) => at);
    expect(Math.min(...times)).toBeGreaterThanOrEqual(1000);
    expect(Math.max(...times)).toBeLessThanOrEqual(1020);
    expect(new Set(times).size).toBeGreaterThan(5);
  });
});
