import { describe, expect, it } from '@jest/globals';
import { runId, Story } from '../../testing/story';
import { cancelRun } from './cancel-deciders';
import { isPlainStart } from './plain-start';

const LIMITED = [{ name: 'cap', limits: { max_total_tokens: 10 }, on_violation: 'cancel' }];
const isPlain = (story, policies = []) =>
  isPlainStart(story.session, story.run('a'), story.run('a').options, policies);

describe('a run whose first call need not wait for its claim', () => {
  it.each([
    [true, {}],
    [true, { tools: [{ name: 'own' }] }],
    [false, { tools: [{ type: 'mcp', server: 'files' }] }],
    [false, { memory: { recall: true } }],
    [false, { workspace: { path: '/srv/a' } }],
    [false, { policies: LIMITED }],
  ])('is %s with %j', (expected, options) => {
    expect(isPlain(new Story().request('a', options))).toBe(expected);
  });

  it("is not one under a tenant's limit, in a waiting session, begun or cancelled", () => {
    const cancel = (session) => cancelRun(session, runId('a'), 'user');
    expect([
      isPlain(new Story().request('a'), LIMITED),
      isPlain(new Story({ status: 'pending' }).request('a')),
      isPlain(new Story().request('a').claim('a')),
      isPlain(new Story().request('a').do(cancel)),
    ]).toEqual([false, false, false, false]);
  });
});
