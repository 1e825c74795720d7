import { describe, expect, it } from '@jest/globals';
import { endsRun, EVENT_CATALOGUE, NO_USAGE } from '@runnel/contracts';
import fc from 'fast-check';
import { claim, request, runId, said, Story } from '../../testing/story';
import { calling, toolContext } from '../../testing/tools';
import { cancelRun, finishCancel, keepText } from '../runs/cancel-deciders';
import { owesWorkspace } from '../runs/ending';
import {
  concludeRun,
  failRun,
  handOver,
  note,
  reroute,
  storeAnswer,
} from '../runs/executor-deciders';
import { executeRun, pauseRun, resumeRun } from '../runs/run-deciders';
import { decideApproval, stopCall, submitToolResult } from '../tools/answer-deciders';
import { finishCall, nextToolEvents } from '../tools/tool-deciders';
import { followUp } from './follow-up';
import { enabledBy } from './schedule';
import { endSession, moveSession, updateSession } from './session-deciders';
import { hasEnded } from './session-record';

function callOf(story, name, n) {
  const open = [...story.run(name).calls.values()].filter((call) => !call.result);
  return open[n % open.length]?.id ?? 'none';
}

/** Each takes the story, a run's name and a number to vary it by. */
const MOVES = {
  request: (story, _name, n) =>
    request(
      `r${story.session.runs.size}`,
      {
        on_busy: ['enqueue', 'enqueue', 'interrupt', 'reject'][n % 4],
        ...(n % 3 === 0 && { workspace: { path: '/w', rollback_on_failure: true } }),
        ...(n % 5 === 0 && {
          policies: [
            { limits: { max_tool_calls: 1 }, on_violation: n % 2 ? 'cancel' : 'request_approval' },
          ],
        }),
      },
      { start: n % 7 > 0 },
    ),
  child: (story, name) =>
    request(`r${story.session.runs.size}`, {}, { parent_run_id: runId(name) }),
  callTools: (story, name, n) => (s) =>
    storeAnswer(
      s,
      story.lease(name),
      story.message(
        name,
        calling(...['ask', 'read', 'write', 'agent'].filter((_, at) => ((n % 15) + 1) & (1 << at))),
        { uses_tools: true },
      ),
    ),
  toolStep: (story, name) => (s) => nextToolEvents(s, story.lease(name), toolContext(story)),
  toolDone: (story, name, n) => (s) =>
    finishCall(s, story.lease(name), callOf(story, name, n), { output: n }),
  result: (story, name, n) => (s) =>
    submitToolResult(s, { run_id: runId(name), call_id: callOf(story, name, n), output: 1 }),
  approve: (story, name, n) => (s) =>
    decideApproval(s, {
      run_id: runId(name),
      call_id: callOf(story, name, n),
      decision: n % 5 ? 'approve' : 'deny',
    }),
  stop: (story, name, n) => () => stopCall(story.run(name), callOf(story, name, n)),
  workspace: (story, name) => (s) => {
    const run = story.run(name);
    if (run.options.workspace && !run.workspace)
      return note(s, story.lease(name), {
        type: 'workspace.snapshotted',
        data: { phase: 'before' },
      });
    const ends =
      (run.answered || run.cancelling || run.failing) && !run.draft && owesWorkspace(run);
    return ends
      ? note(s, story.lease(name), {
          type: run.workspace.diffed ? 'workspace.restored' : 'workspace.diffed',
          data: {},
        })
      : [];
  },
  reroute: (story, name, n) => (s) =>
    story.run(name).draft
      ? reroute(s, story.lease(name), {
          to: { provider: `p${n}`, model: 'm' },
          attempt: story.run(name).record.attempt,
          error: { code: 'x', message: '' },
          shown: n % 2 ? {} : undefined,
        })
      : [],
  execute: (_story, name) => (s) => executeRun(s, runId(name)),
  claim: (_story, name, n) => claim(name, { delivery: 1 + (n % 4) }),
  answer: (story, name) => (s) => storeAnswer(s, story.lease(name), story.message(name, 'text')),
  complete: (story, name) => (s) => concludeRun(s, story.lease(name)),
  staleComplete: (_story, name, n) => (s) => concludeRun(s, { runId: runId(name), claim: n }),
  fail: (story, name, n) => (s) =>
    failRun(
      s,
      story.lease(name),
      { code: 'x', message: '' },
      n % 2 ? { usage: NO_USAGE } : undefined,
    ),
  handOver: (story, name, n) => (s) => handOver(s, story.lease(name), n % 2 ? {} : undefined),
  pause: (_story, name) => (s) => pauseRun(s, runId(name)),
  resume: (_story, name, n) => (s) => resumeRun(s, runId(name), n % 2 ? said('more') : []),
  cancel: (_story, name) => (s) => cancelRun(s, runId(name), 'user'),
  finishCancel: (story, name) => (s) => [
    ...keepText(s, runId(name), story.message(name, 'part', { partial: true })),
    ...finishCancel(s, runId(name)),
  ],
  session: (_story, _name, n) => (s) =>
    n === 0 ? endSession(s, { status: 'completed' }) : moveSession(s, n % 3 ? 'resume' : 'pause'),
  slots: (_story, _name, n) => (s) => updateSession(s, { max_concurrent_runs: 1 + (n % 3) }),
  followUp: () => followUp,
};

const steps = fc.array(
  fc.record({
    move: fc.constantFrom(
      ...Object.keys(MOVES),
      'request',
      'claim',
      'claim',
      'answer',
      'complete',
      'callTools',
      'callTools',
      'workspace',
      ...Array(8).fill('toolStep'),
    ),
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
      const attempt = (move, n = 1) => {
        const decide = MOVES[move](story, name, n);
        if (typeof story.when(decide) !== 'string') story.do(decide);
      };
      if (run.deferred) attempt('cancel');
      if (run.record.status === 'paused') attempt('resume', 0);
      for (const { kind, call_id } of run.record.waiting_for) {
        if (kind === 'approval')
          story.do((s) =>
            decideApproval(s, { run_id: run.record.id, call_id, decision: 'approve' }),
          );
        if (kind === 'tool_result')
          story.do((s) => submitToolResult(s, { run_id: run.record.id, call_id, output: 1 }));
      }
      // Only the delivery of the event that enabled a run can work on it.
      if (!run.enabledBy) continue;
      attempt('finishCancel');
      if (round === 0 || !run.leaseholder) story.claim(name, { delivery: 100 + round });
      for (const call of run.open)
        story.do((s) => finishCall(s, story.lease(name), call.id, { output: 1 }));
      for (const move of ['toolStep', 'answer', 'workspace', 'complete']) attempt(move);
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
        const effects = story.events
          .filter((event) => event.type === 'tool.started' && !event.data.repeatable)
          .map((event) => event.data.call_id);
        const denied = story.events
          .filter((event) => event.type === 'approval.denied')
          .map((event) => event.data.call_id);
        expect(new Set([...effects, ...denied]).size).toBe(effects.length + denied.length);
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
              !session.active.has(run);
            if (run.leaseholder || run.cancelling || !waits)
              expect(EVENT_CATALOGUE.session[events[run.enabledBy - 1]?.type].dispatches).toBe(
                true,
              );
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
        const facts = ({ session }) => [
          session.record,
          [...session.runs.values()].map(({ record, messages, leaseholder, draft, enabledBy }) => [
            record,
            messages,
            leaseholder,
            draft,
            enabledBy,
          ]),
        ];
        expect(facts(new Story(null).append(JSON.parse(JSON.stringify(story.events))))).toEqual(
          facts(story),
        );
      }),
      { numRuns: 50 },
    );
  });
});
