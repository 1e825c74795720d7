import { describe, expect, it } from '@jest/globals';
import { formatUsd, parseUsd } from '@runnel/contracts';
import fc from 'fast-check';
import { accountView, applyToAccount, initialAccount } from './account';
import {
  addCredit,
  adjustBalance,
  dropHold,
  placeHold,
  settle,
  summarise,
} from './account-deciders';

const LATER = '2030-01-01T00:00:00.000Z';
const call = (position, run_id, cost_usd, discarded = false) => ({
  position,
  run_id,
  cost_usd,
  discarded,
});

function given(...decisions) {
  const account = initialAccount('ann');
  for (const decide of decisions)
    for (const event of decide(account)) applyToAccount(account, event);
  return account;
}
const credit = (amount) => (account) => addCredit(account, amount);
const hold =
  (runId, amount, expiresAt = null) =>
  (account) =>
    placeHold(account, runId, parseUsd(amount), expiresAt);

describe('an account', () => {
  it('holds nothing until it is prepaid', () => {
    expect(hold('a', '5')(given())).toEqual([]);
  });

  it('holds up to its last cent, and no further', () => {
    const account = given(credit('1'), hold('a', '0.4'), hold('b', '0.6'));
    expect(accountView(account)).toMatchObject({ held_usd: '1.00', available_usd: '0.00' });
    expect(() => hold('a', '0.400001')(account)).toThrow('the account has $0.00 available');
    expect(hold('a', '0.4')(account)).toEqual([]);
  });

  it('lets only an unconfirmed hold expire', () => {
    const account = given(
      credit('3'),
      hold('a', '1', LATER),
      hold('b', '1', LATER),
      hold('b', '1'),
      hold('b', '1', LATER),
    );
    const dropped = (runId, now) => dropHold(account, runId, now).length;
    expect([
      dropped('a', Date.parse(LATER) - 1),
      dropped('a', Date.parse(LATER)),
      dropped('b', Infinity),
    ]).toEqual([0, 1, 0]);
  });

  it('charges kept calls in full, from their holds and then from what is free', () => {
    const calls = [
      call(1, 'a', '0.3'),
      call(2, 'a', '0.3', true),
      call(3, 'a', '0.3'),
      call(4, 'b', '0.1'),
    ];
    const account = given(credit('1'), hold('a', '0.5'), hold('b', '0.5'), (state) =>
      settle(state, calls, [{ runId: 'b' }]),
    );
    expect(accountView(account)).toMatchObject({ balance_usd: '0.30', held_usd: '0.00' });
  });

  it("takes no other run's hold for a call that costs more than its own, and nothing for an exempt one", () => {
    const calls = [call(1, 'a', '5'), { ...call(2, 'b', '0.1'), exempt: true }];
    const account = given(credit('1'), hold('a', '0.1'), hold('b', '0.6'), (state) =>
      settle(state, calls, []),
    );
    expect(accountView(account)).toMatchObject({ balance_usd: '0.60', held_usd: '0.60' });
    expect(() => adjustBalance(account, '-0.01', 'Too much')).toThrow('$0.00 available');
  });

  it("keeps the ledger's sum equal to the balance through credits, holds, settlements, duplicates and crashes", () => {
    const step = fc.record({
      kind: fc.constantFrom(
        'credit',
        'hold',
        'hold',
        'call',
        'call',
        'end',
        'settle',
        'redeliver',
        'summarise',
        'adjust',
        'crash',
      ),
      run: fc.nat(3),
      cents: fc.integer({ min: 1, max: 300 }),
    });
    const property = fc.property(fc.array(step, { minLength: 30, maxLength: 120 }), (steps) => {
      const log = [];
      const work = [];
      const owed = new Map();
      const generations = [0, 0, 0, 0];
      let account = initialAccount('ann');
      let checkpoint = 0;
      const append = (events) =>
        events.forEach((event) => (log.push(event), applyToAccount(account, event)));
      const settleUpTo = (end) => {
        const batch = work.slice(checkpoint, end);
        append(
          settle(
            account,
            batch.filter((item) => item.run_id),
            batch.filter((item) => item.runId),
          ),
        );
        checkpoint = Math.min(end, work.length);
      };

      for (const { kind, run, cents } of steps) {
        const runId = `${run}/${generations[run]}`;
        const amount = parseUsd(String(cents / 100));
        const position = work.length + 1;
        const spent = [...owed.values()].reduce(
          (sum, one) => sum + (one.runId === runId ? one.amount : 0n),
          0n,
        );
        if (kind === 'credit') append(addCredit(account, formatUsd(amount)));
        if (kind === 'hold' && amount <= account.balance - account.held)
          append(placeHold(account, runId, spent + amount, null));
        if (kind === 'adjust' && amount <= account.balance - account.held)
          append(adjustBalance(account, formatUsd(-amount), 'A mistake'));
        if (kind === 'call' && account.holds.has(runId)) {
          const fits = amount <= account.holds.get(runId).total - spent;
          // What a call over its hold gets depends on when it is settled, so that is done at once.
          if (!fits) settleUpTo(work.length);
          const { total, settled } = account.holds.get(runId);
          const most = total - settled + account.balance - account.held;
          owed.set(position, { runId, amount: fits || amount < most ? amount : most });
          work.push(call(position, runId, formatUsd(amount)));
          if (!fits) settleUpTo(work.length);
        }
        if (kind === 'end') work.push({ position, runId: `${run}/${generations[run]++}` });
        if (kind === 'settle') settleUpTo(checkpoint + run + 1);
        if (kind === 'redeliver') checkpoint = cents % (checkpoint + 1);
        if (kind === 'summarise' && account.prepaid) append(summarise(account));
        if (kind === 'crash') {
          const recovered = given(() =>
            log.slice(
              Math.max(
                0,
                log.findLastIndex(({ type }) => type === 'account.summarised'),
              ),
            ),
          );
          expect(recovered).toEqual(account);
          account = recovered;
        }
        expect(account.held >= 0n && account.held <= account.balance).toBe(true);
      }

      settleUpTo(work.length);
      const charges = log
        .flatMap(({ data }) => data.charges ?? [])
        .map(({ position, amount_usd }) => [position, parseUsd(amount_usd)]);
      const credits = log
        .filter(({ type }) => type === 'account.credited' || type === 'account.adjusted')
        .reduce((sum, { data }) => sum + parseUsd(data.amount_usd), 0n);
      expect(charges).toEqual([...owed].map(([position, { amount }]) => [position, amount]));
      expect(account.balance).toBe(charges.reduce((sum, [, amount]) => sum - amount, credits));
    });
    fc.assert(property, { numRuns: 300 });
  });
});
