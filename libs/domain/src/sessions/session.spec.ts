import { describe, expect, it } from '@jest/globals';
import { endsRun } from '@runnel/contracts';
import fc from 'fast-check';
import { cancelRun, finishCancel } from '../runs/cancel-deciders';
import { completeRun, failRun, handOver, storeAnswer } from '../runs/executor-deciders';
import { executeRun, pauseRun, resumeRun } from '../runs/run-deciders';
import { NO_USAGE } from '../runs/usage';
import { claim, request, runId, said, Story } from '../testing/story';
import { DISPATCHED_TYPES, enabledBy } from './schedule';
import { endSession, followUp, moveSession, updateSession } from './session-deciders';
import { hasEnded } from './session-record';

/** Each takes the story, a run's name and a number to vary it by. */
const MOVES = {
  request: (story, _name, n) =>
    request(
      `r${story.session.runs.size}`,
      { on_busy: ['enqueue', 'enqueue', 'interrupt', 'reject'][n % 4] },
      { start: n % 7 > 0 },
    ),
  execute: (_story, name) => (s) => executeRun(s, runId(name)),
  claim: (_story, name, n) => claim(name, { delivery: 1 + (n % 4) }),
  answer: (story, name) => (s) => storeAnswer(s, story.lease(name), story.message(name, 'text')),
  complete: (story, name) => (s) => completeRun(s, story.lease(name)),
  staleComplete: (_story, name, n) => (s) => completeRun(s, { runId: runId(name), claim: n }),
  fail: (story, name, n) => (s) =>
    failRun(s, story.lease(name), { code: 'x', message: '' }, n % 2 ? NO_USAGE : undefined),
  handOver: (story, name) => (s) => handOver(s, story.lease(name)),
  pause: (_story, name) => (s) => pauseRun(s, runId(name)),
  resume: (_story, name, n) => (s) => resumeRun(s, runId(name), n % 2 ? said('more') : []),
  cancel: (_story, name) => (s) => cancelRun(s, runId(name), 'user'),
  finishCancel: (story, name) => (s) =>
    finishCancel(s, runId(name), story.message(name, 'part', { partial: true })),
  session: (_story, _name, n) => (s) =>
    n === 0 ? endSession(s, { status: 'completed' }) : moveSession(s, n % 3 ? 'resume' : 'pause'),
  slots: (_story, _name, n) => (s) => updateSession(s, { max_concurrent_runs: 1 + (n % 3) }),
  followUp: () => followUp,
};

const steps = fc.array(
  fc.record({
    move: fc.constantFrom(...Object.keys(MOVES), 'request', 'claim', 'claim', 'answer', 'complete'),
    pick: fc.nat(3),
    n: fc.nat(40),
    // The writer dies after its first append.
    dies: fc.integer({ min: 0, max: 4 }).map((n) => n === 0),
  }),
  { maxLength: 120, size: 'max' },
);

function play(moves, afterEach = () => {}) {
  const story = new Story({ max_queued_runs: 4 }).request('r0');
  for (const { move, pick, n, dies } of moves) {
    const runs = [...story.session.live, ...story.session.runs.values()];
    const decide = MOVES[move](story, runs[pick % runs.length].messages[0].text, n);
    if (typeof story.when(decide) === 'string') continue;
    for (const event of decide(story.session).slice(0, dies ? 1 : undefined))
      afterEach(story.append([event]));
  }
  return story;
}

/** What healthy executors do with the deliveries that are left, and callers with runs that wait. */
function settle(story) {
  for (let round = 0; story.session.live.size > 0 && round < 200; round++) {
    story.do(followUp);
    if (story.session.record.status === 'paused') story.do((s) => moveSession(s, 'resume'));
    for (const run of [...story.session.live]) {
      const name = run.messages[0].text;
      if (run.cancelling && run.enabledBy) story.do(MOVES.finishCancel(story, name));
      else if (run.deferred) story.do(MOVES.cancel(story, name));
      else if (run.record.status === 'paused') story.do(MOVES.resume(story, name, 0));
      else if (run.enabledBy)
        story
          .claim(name, { delivery: 100 + round })
          .answer(name)
          .answer(name)
          .complete(name);
    }
  }
}

describe('under any order of commands, crashes and stale executors', () => {
  it('every run gets exactly one ending, and nothing but labels after it', () => {
    fc.assert(
      fc.property(steps, (moves) => {
        const story = play(moves);
        settle(story);
        for (const id of story.session.runs.keys()) {
          const types = story.events
            .filter((event) => event.run_id === id)
            .map((event) => event.type);
          expect(types.filter(endsRun)).toEqual([types.at(-1)]);
        }
        const closed = story.events
          .filter((event) => /^message\.(completed|discarded)/.test(event.type))
          .map((event) => event.data.message_id);
        expect(new Set(closed).size).toBe(closed.length);
      }),
      { numRuns: 300 },
    );
  });

  it('each run that needs an executor has a dispatched event, and a finished delivery never gains work', () => {
    fc.assert(
      fc.property(steps, (moves) => {
        const finished = new Set();
        play(moves, ({ session, events }) => {
          for (const run of session.live) {
            const waits =
              run.record.status === 'paused' ||
              session.record.status !== 'active' ||
              !session.slots.has(run);
            if (run.holder || run.cancelling || !waits)
              expect(DISPATCHED_TYPES).toContain(events[run.enabledBy - 1]?.type);
            expect(finished.has(run.enabledBy)).toBe(false);
          }
          for (const { sequence } of events)
            if (enabledBy(session, sequence).length === 0) finished.add(sequence);
          expect(session.slots.size).toBeLessThanOrEqual(3);
          expect([...session.live].some((run) => hasEnded(run.record))).toBe(false);
        });
      }),
      { numRuns: 150 },
    );
  });

  it('folding the stored events again gives the same state', () => {
    fc.assert(
      fc.property(steps, (moves) => {
        const story = play(moves);
        expect(new Story(null).append(JSON.parse(JSON.stringify(story.events))).session).toEqual(
          story.session,
        );
      }),
      { numRuns: 50 },
    );
  });
});
