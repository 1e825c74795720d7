import { describe, expect, it } from '@jest/globals';
import { isRevoked, requireUserFields, requireUserOperation } from '@runnel/access/domain';
import { Story } from '../../testing/story';
import { createSession } from '../sessions/session-deciders';
import { forEndUser, runForEndUser } from './end-user-views';
import { keyContextOf } from './user-sessions';

const ANN = { userId: 'ann' };
const by = (actor, decide) => (session) => decide(session).map((event) => ({ ...event, actor }));

describe('what nobody has opened to a user token', () => {
  it('is closed, as an operation and as a field at any depth', () => {
    expect(() => requireUserOperation(ANN, 'Later')).toThrow('cannot do this');
    expect(() => requireUserFields(ANN, 'StartRun', { later: 1 })).toThrow('cannot set later');
    expect(() => requireUserFields(ANN, 'StartRun', { toString: 1 })).toThrow(
      'cannot set toString',
    );
    expect(() =>
      requireUserFields(ANN, 'RunOnce', {
        session: { run_defaults: { tools: [{ name: 'a' }, { later: 1 }] } },
      }),
    ).toThrow('cannot set session.run_defaults.tools[1].later');
    expect(() => requireUserFields(ANN, 'StartRun', { tools: [{ type: 'later' }] })).toThrow(
      'cannot set tools[0].type to "later"',
    );
  });

  it('is hidden, as an event, an option and a field of a run', () => {
    const story = new Story().turn('a', { later: 1, max_steps: 2 });
    expect(forEndUser({ type: 'run.later', data: { secret: 1 } }).data).toEqual({});
    expect(forEndUser(story.events[1]).data.options).toEqual({ max_steps: 2 });
    expect(runForEndUser({ ...story.run('a').record, later: 1 })).toEqual(story.run('a').record);
  });
});

describe("a session's prompt", () => {
  const context = { system_prompt: 'Text' };
  const forked_from = { session_id: 'source', sequence: 1 };

  it.each([
    ['a key', 'key_1', {}, context],
    ['a user', 'user:ann', {}, {}],
    [
      "a user's fork of a key's",
      'user:ann',
      { forked_from, set_by_key: ['system_prompt'] },
      context,
    ],
    ["a key's fork of a user's", 'key_1', { forked_from, set_by_key: [] }, {}],
    ['a fork that does not say', 'user:ann', { forked_from }, context],
  ])("from %s is the key's or not", (_whose, actor, more, kept) => {
    const story = new Story(null).do(
      by(actor, (session) => createSession(session, { context, ...more })),
    );
    expect(keyContextOf(story.session, {})).toEqual(kept);
  });
});

describe('a revocation', () => {
  it.each([
    [{}, false, true],
    [{ generation: 1 }, false, false],
    [{ issuedAt: 5000 }, false, true],
    [{ issuedAt: 5200 }, false, false],
  ])('holds against %j', (issued, before, after) => {
    expect([
      isRevoked(issued, { count: 0, lastAt: -Infinity }),
      isRevoked(issued, { count: 1, lastAt: 5000 }),
    ]).toEqual([before, after]);
  });
});
