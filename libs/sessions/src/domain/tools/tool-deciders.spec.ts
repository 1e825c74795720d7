import { describe, expect, it } from '@jest/globals';
import { brokenToolRules } from '../policies/tool-rules';
import { cancelRun } from '../runs/cancel-deciders';
import { followUp } from '../sessions/follow-up';
import { request, runId, Story } from '../../testing/story';
import { calling, toolContext } from '../../testing/tools';
import { decideApproval, submitToolResult } from './answer-deciders';
import { nextToolEvents } from './tool-deciders';

const A = runId('a');
const called = (names, options = {}) =>
  new Story()
    .request('a', options)
    .claim('a')
    .answer('a', calling(...names), { uses_tools: true });

/** Lets the executor record all that it can, and gives what that was. */
function advance(story, context = {}, name = 'a') {
  const from = story.events.length;
  for (let before = -1; before < story.events.length;) {
    before = story.events.length;
    story.do(followUp).do((s) => nextToolEvents(s, story.lease(name), toolContext(story, context)));
  }
  return story.events
    .slice(from)
    .map(({ type, data }) =>
      [type, data.error?.code ?? data.action ?? data.call_id].filter(Boolean).join(' '),
    );
}

const decide = (call_id, decision) => (s) => decideApproval(s, { run_id: A, call_id, decision });
const submit = (call_id, answer) => (s) => submitToolResult(s, { run_id: A, call_id, ...answer });

describe('a permission mode', () => {
  const RUNS = 'tool.started';
  const ASKS = 'approval.requested';
  const DENIED = 'tool.failed';

  it.each([
    ['default', RUNS, ASKS, ASKS],
    ['accept_edits', RUNS, RUNS, ASKS],
    ['plan', RUNS, DENIED, DENIED],
    ['dont_ask', RUNS, DENIED, DENIED],
    ['bypass_permissions', RUNS, RUNS, RUNS],
  ])('%s gives %s to a read, %s to an edit and %s to anything else', (mode, ...expected) => {
    expect(
      ['read', 'write', 'shell'].map((name) => advance(called([name]), { mode })[0].split(' ')[0]),
    ).toEqual(expected);
  });

  it.each([
    ['cancel', ['policy.violated cancel', 'run.cancelled']],
    ['warn', ['policy.violated warn', 'tool.failed policy_denied']],
    [
      'request_approval',
      ['policy.violated request_approval', 'approval.requested read', 'run.paused'],
    ],
  ])('never overrides a policy that says %s', (on_violation, expected) => {
    expect(
      advance(called(['read'], { policies: [{ deny_tools: ['read'], on_violation }] }), {
        mode: 'bypass_permissions',
      }),
    ).toEqual(expected);
  });
});

describe('stacked policies', () => {
  it('each keep their action, and the strictest decides', () => {
    const policies = [
      { allow_tools: ['ask'], on_violation: 'warn' },
      { allow_tools: ['*'] },
      { deny_tools: ['re*'], on_violation: 'request_approval' },
    ];
    expect(advance(called(['read'], { policies }))).toEqual([
      'policy.violated warn',
      'policy.violated request_approval',
      'tool.failed policy_denied',
    ]);
  });

  it('let no call begin beside one that ends the run', () => {
    expect(
      advance(called(['read', 'shell']), { tenantPolicies: [{ deny_tools: ['shell'] }] }),
    ).toEqual(['policy.violated cancel', 'run.cancelled']);
  });

  it('stop a call that was approved before it was forbidden', () => {
    const story = called(['write']);
    advance(story);
    story.do(decide('write', 'approve')).do(followUp).claim('a');
    expect(
      advance(story, { tenantPolicies: [{ deny_tools: ['write'], on_violation: 'warn' }] }),
    ).toEqual(['policy.violated warn', 'tool.failed policy_denied']);
  });

  it.each([
    ['cancel', ['tool.started read', 'policy.violated cancel', 'run.cancelled']],
    [
      'warn',
      ['tool.started read', 'policy.violated warn', 'tool.started ask', 'tool.started shell'],
    ],
  ])('trip a limit on calls once, only when it is exceeded, and %s', (on_violation, expected) => {
    const story = called(['read', 'ask', 'shell'], {
      policies: [{ limits: { max_tool_calls: 1 }, on_violation }],
    });
    expect(advance(story, { mode: 'bypass_permissions' })).toEqual(expected);
  });

  it.each([
    ['a*c', 'abc', true],
    ['a*c', 'ac', true],
    ['ab*bc', 'abc', false],
    ['*a*a*', 'a', false],
    ['a.c', 'abc', false],
    ['a', 'ab', false],
  ])('match %s to %s: %s', (pattern, name, expected) => {
    expect(brokenToolRules([{ deny_tools: [pattern] }], { name }).length > 0).toBe(expected);
  });
});

describe('an answer to a waiting run', () => {
  const waiting = () => {
    const story = called(['ask', 'write']);
    advance(story);
    return story;
  };

  it('wakes it only if there is then something to do', () => {
    expect(waiting().run('a')).toMatchObject({
      leaseholder: undefined,
      enabledBy: undefined,
      record: { status: 'paused', waiting_for: [{ kind: 'tool_result' }, { kind: 'approval' }] },
    });
    expect(
      waiting()
        .do(submit('ask', { output: 1 }))
        .when(followUp),
    ).toEqual([]);
    expect(waiting().do(decide('write', 'deny')).when(followUp)).toEqual(['run.resumed']);
  });

  it('is harmless when repeated, and refused when contrary, stale or of the wrong kind', () => {
    const story = waiting()
      .do(submit('ask', { output: { a: 1, b: 2 } }))
      .do(decide('write', 'deny'));
    expect(
      [submit('ask', { output: { b: 2, a: 1 } }), decide('write', 'deny')].map((answer) =>
        story.when(answer),
      ),
    ).toEqual([[], []]);
    for (const answer of [
      submit('ask', { error: 'x' }),
      decide('write', 'approve'),
      decide('ask', 'approve'),
      submit('write', { output: 1 }),
      decide('other', 'approve'),
    ]) {
      expect(story.when(answer)).toBe('answer_conflict');
    }
    expect(
      waiting()
        .do((s) => cancelRun(s, A, 'user'))
        .when(decide('write', 'approve')),
    ).toBe('answer_conflict');
    expect(
      [submit('ask', {}), submit('ask', { output: 1, error: 'x' })].map((answer) =>
        waiting().when(answer),
      ),
    ).toEqual(['invalid_request', 'invalid_request']);
  });
});

describe('a call', () => {
  it('that was in flight at a crash is repeated only if it may be', () => {
    const story = called(['read', 'shell']);
    advance(story, { mode: 'bypass_permissions' });
    expect(advance(story.claim('a', { delivery: 2 }))).toEqual([
      'tool.started read',
      'tool.failed outcome_unknown',
    ]);
  });

  it("has an id of its own, whatever the provider's was", () => {
    const story = called(['nothing', 'nothing']);
    advance(story);
    story.answer('a', [...calling('nothing'), { ...calling('x')[0], call_id: '' }], {
      uses_tools: true,
    });
    expect(story.run('a').calls.size).toBe(4);
  });
});

describe('a child run', () => {
  const child = (name, parent) => request(name, {}, { parent_run_id: runId(parent) });

  it('takes no slot, and is linked by its own first event', () => {
    const story = new Story().request('a').claim('a').do(child('b', 'a'));
    expect([story.run('b').enabledBy, story.run('a').record.child_run_ids]).toEqual([
      story.events.length,
      [runId('b')],
    ]);
    expect([
      story.when(child('x', 'none')),
      story.do(child('c', 'b')).when(child('d', 'c')),
    ]).toEqual(['run_not_found', 'max_depth_exceeded']);
  });

  it('cannot start once an ancestor is cancelled, even if the canceller died halfway', () => {
    const story = new Story().request('a').do(child('b', 'a')).do(child('c', 'b'));
    story.append(cancelRun(story.session, A, 'user').slice(0, 1));
    expect(story.claim('c').run('c').record.status).toBe('pending');
    expect(followUp(story.session).map(({ data }) => data.reason)).toEqual(['parent', 'parent']);
  });

  it("obeys its parent's rules, and spends its parent's budget", () => {
    const story = called(['agent'], {
      policies: [{ deny_tools: ['ask'], on_violation: 'warn' }, { limits: { max_tool_calls: 1 } }],
    });
    advance(story);
    story.claim('r1').answer('r1', calling('ask', 'read'), { uses_tools: true });
    expect(advance(story, {}, 'r1')).toEqual([
      'policy.violated warn',
      'tool.failed policy_denied',
      'policy.violated cancel',
      'run.cancelled',
      'run.cancelled',
    ]);
    expect(['a', 'r1'].map((name) => story.run(name).record.cancel_reason)).toEqual([
      'policy',
      'parent',
    ]);
  });
});
