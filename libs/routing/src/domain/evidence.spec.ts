import { describe, expect, it } from '@jest/globals';
import { afterWitness, withCallersFailure, withSuccess } from './evidence';
import { HEALTHY } from './health';

const failure = (at, more) => ({ code: 'x', startedAt: at, at, ...more });
const after = (...failures) =>
  failures.reduce(
    (record, [witness, at, more, speaksForAll = false]) =>
      afterWitness(record, witness, failure(at, more), speaksForAll).record,
    HEALTHY,
  );

describe('evidence', () => {
  it('is one step for each witness, however often that fails', () => {
    expect(after(['a', 1], ['a', 2], ['b', 3], ['a', 4], ['c', 5]).failures).toBe(3);
  });

  it('is not given again after a success, until its witness has been quiet for ten minutes', () => {
    const cleared = withSuccess(after(['a', 1]), undefined, 2);
    const counts = (record, at) => afterWitness(record, 'a', failure(at), false).counted;
    const stillFailing = afterWitness(cleared, 'a', failure(400_000), false).record;
    expect([
      cleared.failures,
      counts(cleared, 600_000),
      counts(cleared, 600_002),
      counts(stillFailing, 600_002),
    ]).toEqual([0, false, true, false]);
  });

  it("binds others to a Retry-After once it has two witnesses, or the tenant's own", () => {
    const later = { retryAfterMs: 30_000 };
    expect(
      [
        after(['a', 1, later]),
        after(['a', 1, later], ['b', 2, later]),
        after(['a', 1, later, true]),
      ].map(({ retryAfterMs }) => retryAfterMs),
    ).toEqual([0, 30_000, 30_000]);
  });

  it("lets a success clear its own caller's failures, and no other's", () => {
    const record = ['a', 'b', 'b'].reduce(
      (old, caller, at) => withCallersFailure(old, caller, failure(at)),
      HEALTHY,
    );
    expect(withSuccess(record, 'a', 9).callers).toEqual({
      b: expect.objectContaining({ failures: 2 }),
    });
  });

  it('stays bounded', () => {
    const record = Array.from({ length: 1000 }).reduce(
      (old, _, at) =>
        afterWitness(withCallersFailure(old, `s:${at}`, failure(at)), `s:${at}`, failure(at), true)
          .record,
      HEALTHY,
    );
    expect([Object.keys(record.callers).length, Object.keys(record.witnesses).length]).toEqual([
      200, 200,
    ]);
  });
});
