import {
  formatUsd,
  parseUsd,
  perToken,
  stackPolicies,
  type LimitKind,
  type Money,
  type NewRunEvent,
  type Policy,
  type PolicyAction,
  type Price,
} from '@runnel/contracts';
import { about, lineOf, treeOf, type Run } from '../runs/run';
import { hasEnded } from '../sessions/session-record';
import { keyOf, nameOf } from './tool-rules';

/** What is being spent now, beyond what the log holds. */
export interface Spending {
  tokens?: number;
  cost?: Money;
  toolCalls?: number;
  /** Under the present holder. */
  leasedMs?: number;
}

/** One limit that has not tripped yet. */
export interface Budget {
  /** The run whose total the limit bounds: this run, or an ancestor. */
  owner: Run;
  key: string;
  policy: Policy;
  kind: LimitKind;
  action: PolicyAction;
  limit: bigint;
  left: bigint;
}

/** A run's spending takes in that of all its descendants. */
function spent(owner: Run, kind: LimitKind): bigint {
  if (kind === 'max_duration_ms') return BigInt(owner.spentMs);
  return treeOf(owner).reduce((sum, { record: { usage, cost_usd }, calls }) => {
    if (kind === 'max_total_tokens') return sum + BigInt(usage.input_tokens + usage.output_tokens);
    if (kind === 'max_cost_usd') return sum + parseUsd(cost_usd ?? 0);
    return sum + BigInt([...calls.values()].filter((call) => call.started).length);
  }, 0n);
}

/**
 * One approval lifts a limit for every run under that limit. Until then, each run that would pass
 * it stops and asks.
 */
function isDealtWith(run: Run, owner: Run, { on_violation }: Policy, key: string): boolean {
  if (on_violation !== 'request_approval')
    return lineOf(run).some(({ violations }) => violations.has(key));
  return (
    run.violations.has(key) ||
    treeOf(owner).some(({ calls }) => calls.get(key)?.approval === 'granted')
  );
}

export function budgetsOf(run: Run, tenantPolicies: readonly Policy[]): Budget[] {
  return lineOf(run).flatMap((owner) =>
    stackPolicies(tenantPolicies, owner.options.policies).flatMap((policy) =>
      Object.entries(policy.limits ?? {}).flatMap(([name, value]): Budget[] => {
        const kind = name as LimitKind;
        const key = `limit_${keyOf(policy, kind, owner.record.id)}`;
        // Each run's own executor watches its clock.
        if ((kind === 'max_duration_ms' && owner !== run) || isDealtWith(run, owner, policy, key))
          return [];
        const limit = kind === 'max_cost_usd' ? parseUsd(value) : BigInt(value);
        return [
          {
            owner,
            key,
            policy,
            kind,
            action: policy.on_violation ?? 'cancel',
            limit,
            left: limit - spent(owner, kind),
          },
        ];
      }),
    ),
  );
}

export function isExceeded(
  { kind, left }: Budget,
  { tokens = 0, cost = 0n, toolCalls = 0, leasedMs = 0 }: Spending,
): boolean {
  return (
    left <
    {
      max_total_tokens: tokens,
      max_cost_usd: cost,
      max_tool_calls: toolCalls,
      max_duration_ms: leasedMs,
    }[kind]
  );
}

/** A `policy.violated` for each limit that this spending would pass. Those that cancel come last. */
export function exceededLimits(
  run: Run,
  tenantPolicies: readonly Policy[],
  spending: Spending,
): NewRunEvent[] {
  return budgetsOf(run, tenantPolicies)
    .filter((budget) => isExceeded(budget, spending))
    .sort((a, b) => Number(a.action === 'cancel') - Number(b.action === 'cancel'))
    .map(({ owner, key, policy, kind, action, limit }) => {
      // The run that is spending is the one that must stop and ask.
      const target =
        action === 'request_approval' || hasEnded(owner.record) || owner.cancelling ? run : owner;
      const amount = kind === 'max_cost_usd' ? formatUsd(limit) : limit;
      const message = `The run is over ${kind} (${amount}) of the policy "${nameOf(policy)}".`;
      return {
        type: 'policy.violated',
        ...about(target),
        data: {
          key,
          policy_name: nameOf(policy),
          kind,
          action,
          message,
          ...(policy.approver && { approver: policy.approver }),
        },
      };
    });
}

/** The most output that the limits which cancel leave room for. Below zero, the input is too much. */
export function outputRoom(
  budgets: readonly Budget[],
  inputTokens: number,
  price: Price | undefined,
): number {
  const rooms = budgets.map(({ action, kind, left }) => {
    if (action !== 'cancel') return Infinity;
    if (kind === 'max_total_tokens') return Number(left) - inputTokens;
    if (kind !== 'max_cost_usd' || !price || perToken(price.output) === 0n) return Infinity;
    return Number((left - BigInt(inputTokens) * perToken(price.input)) / perToken(price.output));
  });
  return Math.min(...rooms);
}

export function hasCostLimit(policies: readonly Policy[]): boolean {
  return policies.some(({ limits }) => limits?.max_cost_usd !== undefined);
}
