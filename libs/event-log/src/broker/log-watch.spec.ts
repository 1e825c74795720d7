import { expect, it } from '@jest/globals';
import { leaderTrustMs, soleLeaderMs } from './log-watch';

it.each([
  ['one copy', 1, undefined, [], Infinity],
  ['no leader', 3, undefined, [10, 10], 0],
  ['one follower of two just heard', 3, 'n0', [60_000, 500], 3000],
  ['both followers silent until an election could start', 3, 'n0', [3500, 4000], 0],
  ['followers that were never heard', 3, 'n0', [0, 0], 0],
  ['only one follower of four heard', 5, 'n0', [10, 9000, 9000, 0], 0],
  ['two followers of four heard', 5, 'n0', [10, 1000, 9000, 0], 2500],
])('trusts a leader with %s', (_name, num_replicas, leader, silencesMs, trustMs) => {
  const replicas = silencesMs.map((ms) => ({ active: ms * 1e6 }));
  expect(leaderTrustMs({ config: { num_replicas }, cluster: { leader, replicas } })).toBe(trustMs);
});

it.each([
  ['one copy', 1, [], Infinity],
  ['both followers just heard', 3, [500, 10], 3000],
  ['a follower that is silent', 3, [10, 3500], 0],
  ['a follower that was never heard', 3, [0, 10], 0],
  ['a follower that is not listed', 3, [10], 0],
])('rules an old leader out with %s', (_name, num_replicas, silencesMs, soleMs) => {
  const replicas = silencesMs.map((ms) => ({ active: ms * 1e6 }));
  expect(soleLeaderMs({ config: { num_replicas }, cluster: { replicas } })).toBe(soleMs);
});
