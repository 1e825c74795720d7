import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { ByteGate } from './byte-gate';

describe('a gate for bytes', () => {
  it("admits an owner's in order as room is freed, passes over one that has left, and keeps owners apart", async () => {
    const gate = new ByteGate(10);
    const admitted = [];
    const enter = (name, owner, bytes) => {
      const done = new AbortController();
      void gate
        .enter(owner, bytes, done.signal)
        .then(() => done.signal.aborted || admitted.push(name));
      return done;
    };
    const first = enter('first', 'a', 6);
    const leaver = enter('leaver', 'a', 6);
    enter('huge', 'a', 100);
    enter('small', 'a', 1);
    enter('other', 'b', 10);
    await nextTurn();
    expect(admitted).toEqual(['first', 'other']);
    leaver.abort();
    first.abort();
    await nextTurn();
    expect(admitted).toEqual(['first', 'other', 'huge']);
  });

  it('has a bound on those that wait', async () => {
    const gate = new ByteGate(1);
    for (let at = 0; at <= 256; at++) void gate.enter('a', 1, new AbortController().signal);
    await expect(gate.enter('a', 1, new AbortController().signal)).rejects.toMatchObject({
      code: 'rate_limited',
    });
  });
});
