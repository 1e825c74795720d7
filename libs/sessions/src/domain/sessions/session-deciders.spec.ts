import { describe, expect, it } from '@jest/globals';
import { cancelRun } from '../runs/cancel-deciders';
import { concludeRun, failRun } from '../runs/executor-deciders';
import { request, runId, Story } from '../../testing/story';
import { followUp } from './follow-up';
import { createSession, endSession, moveSession, updateSession } from './session-deciders';

const ended = (status) => () => new Story().do((s) => endSession(s, { status }));
const GIVEN = {
  missing: () => new Story(null),
  pending: () => new Story({ status: 'pending' }),
  active: () => new Story(),
  paused: () => new Story().do((s) => moveSession(s, 'pause')),
  completed: ended('completed'),
  failed: ended('failed'),
  cancelled: ended('cancelled'),
};

const COMMANDS = {
  create: (s) => createSession(s, {}),
  activate: (s) => moveSession(s, 'activate'),
  pause: (s) => moveSession(s, 'pause'),
  resume: (s) => moveSession(s, 'resume'),
  complete: (s) => endSession(s, { status: 'completed' }),
  fail: (s) => endSession(s, { status: 'failed' }),
  cancel: (s) => endSession(s, { status: 'cancelled' }),
  run: request('a'),
};

const NO = 'invalid_transition';
const OVER = 'session_ended';
const GONE = 'session_not_found';
const ENDINGS = [['session.completed'], ['session.failed'], ['session.cancelled']];
const THEN = {
  missing: [['session.created'], GONE, GONE, GONE, GONE, GONE, GONE, GONE],
  pending: [[], ['session.activated'], NO, NO, ...ENDINGS, ['run.requested']],
  active: [[], NO, ['session.paused'], NO, ...ENDINGS, ['run.requested']],
  paused: [[], NO, NO, ['session.resumed'], ...ENDINGS, ['run.requested']],
  completed: [OVER, OVER, OVER, OVER, [], [], [], OVER],
  failed: [OVER, OVER, OVER, OVER, [], [], [], OVER],
  cancelled: [OVER, OVER, OVER, OVER, [], [], [], OVER],
};

describe('a session', () => {
  const cases = Object.entries(THEN).flatMap(([given, outcomes]) =>
    Object.keys(COMMANDS).map((when, at) => [given, when, outcomes[at]]),
  );

  it.each(cases)('that is %s, told to %s, gives %j', (given, when, then) => {
    expect(GIVEN[given]().when(COMMANDS[when])).toEqual(then);
  });

  it('is not handed to another user who asks for its id', () => {
    const create = (user_id) =>
      new Story({ user_id: 'bob' }).when((s) => createSession(s, { user_id }));
    expect([create('alice'), create('bob'), create(undefined)]).toEqual(['session_exists', [], []]);
  });

  it('records when and why it ended', () => {
    const error = { code: 'boom', message: 'It broke.' };
    const { session, events } = new Story().do((s) => endSession(s, { status: 'failed', error }));
    expect(session.record).toMatchObject({ status: 'failed', error, ended_at: events[1].time });
  });

  it('merges metadata by key, resets on null, and stores nothing for no change', () => {
    const story = new Story({ metadata: { a: 1, b: 2 }, max_queued_runs: 5 });
    const patch = (s) =>
      updateSession(s, { metadata: { b: null, c: 3 }, max_queued_runs: null, tags: [] });
    expect(patch(story.session)).toEqual([
      { type: 'session.updated', data: { metadata: { a: 1, c: 3 }, max_queued_runs: 100 } },
    ]);
    expect(story.do(patch).when(patch)).toEqual([]);
  });

  it('can still be labelled once it has ended, but not set up anew', () => {
    expect(GIVEN.completed().when((s) => updateSession(s, { tags: ['x'] }))).toEqual([
      'session.updated',
    ]);
    expect(GIVEN.completed().when((s) => updateSession(s, { max_queued_runs: 1 }))).toBe(OVER);
  });

  it('that has ended cancels its live runs, and asks the executor of one that is answering', () => {
    const story = new Story()
      .request('a')
      .claim('a')
      .request('b')
      .request('c', {}, { start: false })
      .do(COMMANDS.complete);
    expect(followUp(story.session).map(({ type, data }) => [type, data.reason])).toEqual([
      ['run.cancelling', 'session_ended'],
      ['run.cancelled', 'session_ended'],
      ['run.cancelled', 'session_ended'],
    ]);
    expect(story.do(followUp).when(followUp)).toEqual([]);
  });
});

describe('a one-shot session', () => {
  const running = () => new Story({ one_shot: true }).request('a').claim('a');
  const error = { code: 'provider_error', message: 'No.' };

  it('ends as its run does, and takes no other meanwhile', () => {
    const failed = running();
    failed.do((s) => failRun(s, failed.lease('a'), error));
    expect(running().when(followUp)).toEqual([]);
    const answered = running().answer('a');
    const conclude = (s) => concludeRun(s, answered.lease('a'));
    expect(answered.when(conclude)).toEqual(['run.completed', 'session.completed']);
    expect(answered.do((s) => conclude(s).slice(0, 1)).when(followUp)).toEqual([
      'session.completed',
    ]);
    expect(followUp(failed.session)).toEqual([{ type: 'session.failed', data: { error } }]);
    expect(
      new Story({ one_shot: true })
        .request('a')
        .do((s) => cancelRun(s, runId('a'), 'user'))
        .when(followUp),
    ).toEqual(['session.cancelled']);
    expect(failed.when(request('b'))).toBe(OVER);
  });

  it('never takes over a session that is in use', () => {
    const create = (s) => createSession(s, { one_shot: true });
    expect([
      new Story().when(create),
      running().when(create),
      new Story({ one_shot: true }).when(create),
    ]).toEqual(['session_exists', 'session_exists', []]);
  });
});
