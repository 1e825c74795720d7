import { expect, it } from '@jest/globals';
import { OPERATIONS } from '@runnel/contracts';
import { asTyped } from './as-typed';

it.each([
  [
    'ListSessions',
    { since: '2026-01-31', status: ['Active', ' PAUSED'] },
    { since: '2026-01-31T00:00:00Z', status: ['active', 'paused'] },
  ],
  [
    'ListAudit',
    { before: '2026-02-01', format: 'CSV', action: 'Run.Failed' },
    { before: '2026-02-01T00:00:00Z', format: 'csv', action: 'run.failed' },
  ],
])('reads the filters of %s as people type them', (name, typed, meant) => {
  const { input } = OPERATIONS[name];
  expect(input.parse(asTyped(input, typed))).toMatchObject(meant);
});

it('leaves text, and what is wrong, as it was typed', () => {
  const typed = { user_id: '2026-01-31', agent_id: 'Active', status: ['Asleep'], unknown: 'X' };
  expect(asTyped(OPERATIONS.ListSessions.input, typed)).toEqual(typed);
});
