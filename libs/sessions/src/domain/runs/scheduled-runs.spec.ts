import { describe, expect, it } from '@jest/globals';
import { request, runId, Story } from '../../testing/story';
import { endSession } from '../sessions/session-deciders';
import { cancelRun } from './cancel-deciders';
import { rateRun, startScheduled } from './run-deciders';

const LATER = { start: false, start_at: '2030-01-01T00:00:00.000Z' };
const start = (session) => startScheduled(session, runId('a'));

describe('a run whose start_at has come', () => {
  const scheduled = (options) => new Story({ max_queued_runs: 1 }).request('a', options, LATER);

  it('joins the queue once, and has kept no place in it', () => {
    const story = scheduled().request('b').request('c');
    expect([story.when(request('d')), story.when(start), story.do(start).when(start)]).toEqual([
      'max_runs_exceeded',
      ['run.queued'],
      [],
    ]);
  });

  it.each([
    ['reject', ['run.failed']],
    ['interrupt', ['run.cancelled', 'run.queued']],
    ['steer', ['run.queued']],
  ])('follows on_busy: %s only then', (on_busy, events) => {
    expect(new Story().request('b').request('a', { on_busy }, LATER).when(start)).toEqual(events);
  });

  it('does not start once it is cancelled, or its session has ended', () => {
    expect([
      scheduled()
        .do((session) => cancelRun(session, runId('a'), 'user'))
        .when(start),
      scheduled()
        .do((session) => endSession(session, { status: 'completed' }))
        .when(start),
    ]).toEqual([[], []]);
  });
});

it('takes the same feedback once, and a change again', () => {
  const rate = (score, comment) => (session) =>
    rateRun(session, { run_id: runId('a'), score, comment });
  const story = new Story().turn('a').do(rate(1));
  expect([rate(1), rate(1, 'Good'), rate(0)].map((command) => story.when(command))).toEqual([
    [],
    ['run.rated'],
    ['run.rated'],
  ]);
});
