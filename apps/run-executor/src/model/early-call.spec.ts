import { expect, it } from '@jest/globals';
import { EarlyCall } from './early-call';

const config = { limits: { answer_bytes: 1000 } };
const plan = { provider: 'p', model: 'm', limits: { window: 8000 } };
const CLAIMED = { claim: 7, sequence: 7, config, plan };

it.each([
  ['nothing has changed', {}, true],
  ['an event has followed the claim', { sequence: 8 }, false],
  ['the claim did not go with the request', { claim: undefined }, false],
  ['the settings have changed', { config: { ...config } }, false],
  ['another provider is next', { plan: { ...plan, provider: 'q' } }, false],
  ['another model is next', { plan: { ...plan, model: 'n' } }, false],
  ['the window has turned out smaller', { plan: { ...plan, limits: { window: 4000 } } }, false],
])("an early call's plan, when %s", async (_case, change, holds) => {
  const now = { ...CLAIMED, ...change };
  const call = new EarlyCall(
    { config, callSettings: { maxBytes: 1000 } },
    { plan: { ...plan, limits: { ...plan.limits } }, target: { config: { type: 'echo' } } },
    { model: 'm', messages: [], maxOutputTokens: 10 },
  );
  call.abort();
  await call.ending.catch(() => {});
  call.claim = now.claim;
  const leased = { journal: { sequence: now.sequence }, config: now.config };
  expect(call.isStillPlanned(leased, now.plan)).toBe(holds);
});
