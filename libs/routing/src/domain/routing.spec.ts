import { describe, expect, it } from '@jest/globals';
import { costOf, formatUsd, NO_USAGE, parseUsd, RoutingSettings } from '@runnel/contracts';
import { candidatesFor, checkCandidates } from './candidates';
import { choose } from './choose';
import { afterFailure, backoffMs, blockedUntil, circuitOf, claimProbe, HEALTHY } from './health';

const ROUTING = RoutingSettings.parse({});
const failedTimes = (count, more = {}) =>
  Array.from({ length: count }).reduce(
    (health, _, at) => afterFailure(health, { code: 'x', startedAt: at, at, ...more }),
    HEALTHY,
  );

describe('health', () => {
  it('backs off for 1, 2, 4, 8 s and so on, up to 5 minutes', () => {
    expect(
      [0, 1, 2, 3, 4, 9, 10, 5000].map((count) => backoffMs(failedTimes(count), ROUTING) / 1000),
    ).toEqual([0, 1, 2, 4, 8, 256, 300, 300]);
  });

  it('honours Retry-After when that is longer', () => {
    expect(
      [500, 400_000].map((retryAfterMs) => backoffMs(failedTimes(1, { retryAfterMs }), ROUTING)),
    ).toEqual([1000, 400_000]);
  });

  it('counts calls that were in flight together as one failure', () => {
    const outage = [100, 101, 102].reduce(
      (health, at) => afterFailure(health, { code: 'x', startedAt: 50, at }),
      HEALTHY,
    );
    expect([outage.failures, blockedUntil(outage, ROUTING)]).toEqual([1, 1100]);
  });

  it('has a breaker that opens at its threshold, and then lets one probe through', () => {
    const routing = { ...ROUTING, min_backoff_ms: 0, circuit_breaker: {} };
    const open = failedTimes(5);
    expect([
      circuitOf(failedTimes(4), routing, 5),
      circuitOf(open, routing, 30_003),
      circuitOf(open, routing, 30_004),
      circuitOf(open, ROUTING, 5),
    ]).toEqual(['closed', 'open', 'half_open', 'closed']);
    const probing = claimProbe(open, routing, 30_004, 1000);
    expect([
      claimProbe(open, routing, 5, 1000),
      claimProbe(probing, routing, 31_003, 1000),
    ]).toEqual([undefined, undefined]);
    expect(claimProbe(probing, routing, 31_004, 1000)).toBeDefined();
    expect(
      circuitOf(
        afterFailure(probing, { code: 'x', startedAt: 30_004, at: 30_500 }),
        routing,
        60_000,
      ),
    ).toBe('open');
  });
});

describe('the candidates', () => {
  const config = {
    providers: {
      a: { model: 'm' },
      b: { model: 'n', capabilities: [{ type: 'tool', name: 'read' }] },
      c: { model: 'm' },
    },
    routing: { ...ROUTING, prefer: ['c'] },
    model_policies: { fast: ['b', 'c'] },
  };

  it.each([
    [{}, 'c/m a/m b/n'],
    [{ routing: { prefer: ['b'], exclude: ['a'] } }, 'b/n c/m'],
    [{ model_policy: 'fast' }, 'b/n c/m'],
    [{ model_policy: 'fast', routing: { prefer: ['a', 'c'] } }, 'c/m b/n'],
    [{ provider: 'a', model: 'x' }, 'a/x'],
    [{ model: 'x' }, 'c/x a/x b/n'],
    [{ model: 'n' }, 'b/n c/m a/m'],
    [{ required_capabilities: [{ type: 'tool' }, { type: 'tool', name: 'read' }] }, 'b/n'],
  ])('for %j are %s', (options, expected) => {
    expect(
      candidatesFor(config, options)
        .map(({ id, model }) => `${id}/${model}`)
        .join(' '),
    ).toBe(expected);
  });

  it('must have what is required, and get a warning for what is optional', () => {
    expect(() =>
      checkCandidates(config, {
        provider: 'a',
        required_capabilities: [{ type: 'tool', name: 'read' }],
      }),
    ).toThrow('tool "read"');
    expect(
      checkCandidates(config, {
        optional_capabilities: [{ type: 'sampling' }, { type: 'resource' }],
      }),
    ).toEqual([
      { code: 'missing_optional_capability', message: 'The provider of this run lacks resource.' },
    ]);
  });
});

describe('the choice', () => {
  const pick = (failures, { now = 1e6, failed = [], sticky, ...routing } = {}) => {
    const options = ['a', 'b', 'c'].map((id, at) => ({
      id,
      health: failedTimes(failures[at] ?? 0),
    }));
    const choice = choose(options, { routing: { ...ROUTING, ...routing }, now, failed, sticky });
    return choice && `${choice.option.id}${choice.readyAt > now ? ` at ${choice.readyAt}` : ''}`;
  };

  it('skips the blocked, and waits for the first to clear when all are', () => {
    expect([
      pick([]),
      pick([1], { now: 999 }),
      pick([1], { now: 1000 }),
      pick([3, 1, 2], { now: 10 }),
    ]).toEqual(['a', 'b', 'a', 'b at 1000']);
  });

  it('by weight takes off a half for each failure, and breaks ties by the list', () => {
    const weighted = { strategy: 'weighted', weights: { b: 2 } };
    expect([
      pick([], weighted),
      pick([0, 1], weighted),
      pick([0, 2], weighted),
      pick([1, 3], weighted),
    ]).toEqual(['b', 'b', 'a', 'c']);
  });

  it('stays with the sticky one while that is fresh and eligible', () => {
    const sticky = { provider: 'c', at: 0 };
    expect([
      pick([], { sticky, now: 299_999 }),
      pick([], { sticky, now: 300_000 }),
      pick([0, 0, 1], { sticky, now: 5 }),
    ]).toEqual(['c', 'a', 'a']);
  });

  it('tries another before it retries, and never retries a bad key', () => {
    const failed = (code, ...ids) => ({ failed: ids.map((provider) => ({ provider, code })) });
    expect([
      pick([], failed('provider_error', 'a')),
      pick([], failed('provider_error', 'a', 'b', 'c')),
      pick([], failed('provider_auth_failed', 'a', 'b', 'c')),
    ]).toEqual(['b', 'a', undefined]);
  });
});

describe('money', () => {
  it('prices each token once, exactly', () => {
    const usage = {
      ...NO_USAGE,
      input_tokens: 12_307,
      cache_write_tokens: 12_304,
      output_tokens: 550,
    };
    expect(formatUsd(costOf(usage, { input: 3, output: 15, cache_write: 3.75 }))).toBe('0.054399');
    expect(
      ['0', '10', '1.5', '-0.000000000001', 0.1].map((amount) => formatUsd(parseUsd(amount))),
    ).toEqual(['0.00', '10.00', '1.50', '-0.000000000001', '0.10']);
  });
});
