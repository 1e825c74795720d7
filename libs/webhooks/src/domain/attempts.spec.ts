import { describe, expect, it } from '@jest/globals';
import { outcomeOf } from './attempts';
import { isWanted, requireSentTypes } from './event-types';

const DAY = 86_400_000;
const settings = { retry_ms: 5000, retry_for_ms: DAY };
const after = (reply, failures = 0, now = 0) =>
  outcomeOf({ position: 1, failures, since: new Date(0) }, reply, settings, now, 0);

describe('a delivery', () => {
  it.each([
    [200, 'delivered'],
    [204, 'delivered'],
    [302, 'pending'],
    [404, 'pending'],
    [500, 'pending'],
  ])('that gets %d is %s', (status, then) => expect(after({ status }).status).toBe(then));

  it('is tried with growing pauses of at most an hour, the last time after a day', () => {
    const times = [0];
    for (
      let next;
      (next = after({ error: 'Refused' }, times.length - 1, times.at(-1)).next_attempt_at);
    )
      times.push(Date.parse(next));
    expect([times.slice(0, 4), times.at(-1), times.length]).toEqual([
      [0, 5000, 15_000, 35_000],
      DAY,
      34,
    ]);
  });

  it('waits as long as Retry-After asks, up to an hour', () => {
    expect(
      [60_000, DAY].map((retryAfterMs) =>
        Date.parse(after({ status: 429, retryAfterMs }).next_attempt_at),
      ),
    ).toEqual([60_000, 3_600_000]);
  });
});

describe("a webhook's types", () => {
  it('match a type or its group, and never an event that a delivery causes', () => {
    const types = ['run.completed', 'run.failed', 'tool.failed', 'delivery.attempted'];
    expect(types.map((type) => isWanted(['run.completed', 'tool.*', 'delivery.*'], type))).toEqual([
      true,
      false,
      true,
      false,
    ]);
  });

  it.each(['run.done', 'message.delta', 'audit.*', 'webhook.created', '*'])(
    'cannot hold %s',
    (type) => {
      expect(() => requireSentTypes(['run.*', type])).toThrow(type);
    },
  );
});
