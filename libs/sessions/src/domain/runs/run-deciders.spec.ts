import { describe, expect, it } from '@jest/globals';
import { NO_USAGE } from '@runnel/contracts';
import { AGENT, claim, request, runId, said, Story } from '../../testing/story';
import { enabledBy, isIdle } from '../sessions/schedule';
import { moveSession, updateSession } from '../sessions/session-deciders';
import { cancelRun, finishCancel, keepText } from './cancel-deciders';
import { checkpoint, concludeRun, failRun, handOver, storeAnswer } from './executor-deciders';
import { resolveLayers, standingLayers } from './option-layers';
import { executeRun, pauseRun, resumeRun, updateRun } from './run-deciders';

const A = runId('a');
const ERROR = { code: 'provider_error', message: 'No.' };
const COMMANDS = {
  execute: (s) => executeRun(s, A),
  pause: (s) => pauseRun(s, A),
  resume: (s) => resumeRun(s, A, []),
  cancel: (s) => cancelRun(s, A, 'user'),
  claim: claim('a'),
};

const running = () => new Story().request('a').claim('a');
const failed = (story) => story.do((s) => failRun(s, story.lease('a'), ERROR));
const GIVEN = {
  deferred: () => new Story().request('a', {}, { start: false }),
  queued: () => new Story().request('z').request('a'),
  ready: () => new Story().request('a'),
  running,
  'pausing in mid-answer': () => running().do(COMMANDS.pause),
  paused: () => running().do(COMMANDS.pause).answer('a'),
  'being cancelled': () => running().do(COMMANDS.cancel),
  completed: () => running().answer('a').complete('a'),
  failed: () => failed(running()),
  cancelled: () => new Story().request('a').do(COMMANDS.cancel),
};

const NO = 'invalid_transition';
const THEN = {
  deferred: [['run.queued'], NO, NO, ['run.cancelled'], []],
  queued: [NO, NO, NO, ['run.cancelled'], []],
  ready: [NO, NO, NO, ['run.cancelled'], ['run.started']],
  running: [NO, ['run.paused'], NO, ['run.cancelling'], []],
  'pausing in mid-answer': [NO, NO, ['run.resumed'], ['run.cancelling'], []],
  paused: [NO, NO, ['run.resumed'], ['run.cancelled'], []],
  'being cancelled': [NO, NO, NO, [], []],
  completed: [NO, NO, NO, [], []],
  failed: [NO, NO, NO, [], []],
  cancelled: [NO, NO, NO, [], []],
};

describe('a run', () => {
  const cases = Object.entries(THEN).flatMap(([given, outcomes]) =>
    Object.keys(COMMANDS).map((when, at) => [given, when, outcomes[at]]),
  );

  it.each(cases)('that is %s, told to %s, gives %j', (given, when, then) => {
    expect(GIVEN[given]().when(COMMANDS[when])).toEqual(then);
  });

  it.each(Object.keys(GIVEN))(
    'that is %s completes only with an answer, and fails only while it is held',
    (given) => {
      const story = GIVEN[given]();
      const mayFail = ['running', 'pausing in mid-answer'].includes(given);
      expect(story.when((s) => concludeRun(s, { runId: A, claim: 3 }))).toEqual(
        given === 'being cancelled' ? ['run.cancelled'] : [],
      );
      expect(story.when((s) => failRun(s, { runId: A, claim: 3 }, ERROR))).toEqual(
        mayFail ? ['run.failed'] : [],
      );
    },
  );

  it('that does not exist is refused by name', () => {
    expect(new Story().when(COMMANDS.cancel)).toBe('run_not_found');
  });

  it('answers the messages of a resume after the answer that was under way', () => {
    const story = running()
      .do(COMMANDS.pause)
      .do((s) => resumeRun(s, A, said('more')))
      .answer('a', 'first');
    expect(story.when((s) => concludeRun(s, story.lease('a')))).toEqual([]);
    story.answer('a', 'second').complete('a');
    expect(story.run('a').messages.map((message) => message.text)).toEqual([
      'a',
      'first',
      'more',
      'second',
    ]);
    expect(story.run('a').record).toMatchObject({
      status: 'completed',
      attempt: 1,
      output: { text: 'second' },
      usage: { output_tokens: 6 },
    });
  });

  it('does not count the time that it was paused', () => {
    const story = GIVEN.paused()
      .request('b')
      .request('c')
      .do(COMMANDS.resume)
      .claim('a')
      .complete('a');
    expect(story.run('a').spentMs).toBe(3000);
  });

  it('merges labels, and stores nothing for no change', () => {
    const story = new Story().request('a', {}, { labels: { x: '1', y: '2' } });
    const patch = (s) => updateRun(s, { run_id: A, labels: { x: null, z: '3' } });
    expect(story.do(patch).run('a').record.labels).toEqual({ y: '2', z: '3' });
    expect(story.when(patch)).toEqual([]);
  });

  it('takes options from its agent, then its session, then its request', () => {
    const agent = {
      ...AGENT,
      options: {
        provider: 'p',
        model: 'for-p',
        system: 'agent',
        timeout_ms: 1,
        provider_options: { a: 1 },
      },
    };
    const { session } = new Story({
      context: { system_prompt: 'session' },
      run_defaults: { timeout_ms: 2 },
    });
    const merged = (options) =>
      resolveLayers([...standingLayers(agent, session), { options, byUser: false }]).options;
    expect(merged({ provider_options: { b: 2 } })).toEqual({
      provider: 'p',
      model: 'for-p',
      system: 'session',
      timeout_ms: 2,
      provider_options: { a: 1, b: 2 },
    });
    expect(merged({ provider: 'q', system: 'own' })).toEqual({
      provider: 'q',
      system: 'own',
      timeout_ms: 2,
      provider_options: { a: 1 },
    });
  });
});

describe('the queue', () => {
  const ready = (story) =>
    [...story.session.runs.values()]
      .filter((run) => run.enabledBy)
      .map((run) => run.messages[0].text);

  it('is first in, first out, and each ending enables the next', () => {
    const story = new Story({ max_concurrent_runs: 2 })
      .request('a')
      .request('b')
      .request('c')
      .request('d');
    expect(ready(story)).toEqual(['a', 'b']);
    story.claim('b').answer('b').complete('b');
    expect(enabledBy(story.session, story.events.length)).toEqual([story.run('c')]);
    expect(ready(story.do((s) => updateSession(s, { max_concurrent_runs: 3 })))).toEqual([
      'a',
      'c',
      'd',
    ]);
  });

  it('waits while its session is pending or paused, and behind a paused run', () => {
    const story = new Story({ status: 'pending' }).request('a').request('b');
    expect(ready(story)).toEqual([]);
    expect(ready(story.do((s) => moveSession(s, 'activate')))).toEqual(['a']);
    expect(ready(story.do((s) => moveSession(s, 'pause')))).toEqual([]);
    expect(ready(GIVEN.paused().request('b'))).toEqual([]);
    expect([
      isIdle(GIVEN.paused().session),
      isIdle(GIVEN.deferred().session),
      isIdle(story.session),
    ]).toEqual([true, true, false]);
  });

  it('is bounded, deferred runs included', () => {
    expect(new Story({ max_queued_runs: 0 }).when(request('a'))).toEqual(['run.requested']);
    expect(new Story({ max_queued_runs: 0 }).request('a').when(request('b'))).toBe(
      'max_runs_exceeded',
    );
    expect(
      new Story({ max_queued_runs: 1 })
        .request('a')
        .request('b', {}, { start: false })
        .when(request('c')),
    ).toBe('max_runs_exceeded');
  });

  it('rejects or interrupts only when it is busy', () => {
    expect(new Story().when(request('b', { on_busy: 'reject' }))).toEqual(['run.requested']);
    expect(running().when(request('b', { on_busy: 'reject' }))).toBe('session_busy');
    expect(running().when(request('b', { on_busy: 'interrupt' }))).toEqual([
      'run.cancelling',
      'run.requested',
    ]);
    expect(
      new Story({ max_queued_runs: 0 }).request('a').when(request('b', { on_busy: 'interrupt' })),
    ).toEqual(['run.cancelled', 'run.requested']);
  });
});

describe('a lease', () => {
  it('passes only to a later delivery, which discards the draft and fences the former leaseholder', () => {
    const story = running();
    const stale = story.lease('a');
    const message = story.message('a', 'stale');
    expect(story.when(claim('a', { delivery: 2, sequence: 1 }))).toEqual([]);
    expect(claim('a', { delivery: 2 })(story.session)).toEqual([
      {
        type: 'message.discarded',
        run_id: A,
        attempt: 1,
        data: { message_id: message.message_id, reason: 'executor_lost' },
      },
      {
        type: 'run.started',
        run_id: A,
        attempt: 2,
        data: { provider: 'p', model: 'm', delivery: 2 },
      },
    ]);
    story.claim('a', { delivery: 2 });
    expect(story.run('a').draft.messageId).not.toBe(message.message_id);
    for (const write of [
      (s) => storeAnswer(s, stale, message),
      (s) => failRun(s, stale, ERROR),
      (s) => handOver(s, stale),
      claim('a'),
    ]) {
      expect(story.when(write)).toEqual([]);
    }
  });

  it('resumes from a stored answer without another call', () => {
    const story = running().answer('a').claim('a', { delivery: 2, provider: 'other' });
    expect(story.run('a').draft).toBeUndefined();
    expect(story.complete('a').run('a').record).toMatchObject({
      status: 'completed',
      attempt: 1,
      provider: 'p',
    });
  });

  it('fails the run after too many crashes, not counting hand-overs', () => {
    const story = running();
    story
      .do((s) => handOver(s, story.lease('a'), {}))
      .claim('a', { delivery: 2 })
      .claim('a', { delivery: 3 })
      .claim('a', { delivery: 4 });
    expect(story.when(claim('a', { delivery: 5 }))).toEqual(['message.discarded', 'run.failed']);
  });

  it('discards shown text before a failure', () => {
    const story = running();
    expect(story.when((s) => failRun(s, story.lease('a'), ERROR, { usage: NO_USAGE }))).toEqual([
      'message.discarded',
      'run.failed',
    ]);
  });

  it('checkpoints only new text', () => {
    const story = running();
    const save = (text) => (s) =>
      checkpoint(s, story.lease('a'), story.run('a').draft.messageId, [
        { part: 0, kind: 'text', offset: 0, text },
      ]);
    expect(story.do(save('abc')).when(save('abc'))).toEqual([]);
    expect(save('abcde')(story.session)[0].data.pieces).toEqual([
      { part: 0, kind: 'text', offset: 3, text: 'de' },
    ]);
  });

  it('ends in a cancel if one came before the answer was concluded', () => {
    const story = GIVEN['being cancelled']();
    expect(story.when((s) => finishCancel(s, A))).toEqual([]);
    expect(
      story.when((s) => keepText(s, A, story.message('a', 'part', { partial: true }))),
    ).toEqual(['message.completed']);
    expect(story.answer('a').complete('a').run('a').record).toMatchObject({
      status: 'cancelled',
      cancel_reason: 'user',
      output: { text: 'answer a' },
    });
  });
});
