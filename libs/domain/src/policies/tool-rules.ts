import type { DataOf, Policy } from '@runnel/contracts';
import { hash } from 'node:crypto';
import { stackPolicies } from '../runs/options';
import { lineOf, type Run } from '../runs/run';

export const nameOf = (policy: Policy): string => policy.name ?? 'unnamed';

/** Two policies may share a name, so a violation's key comes from the whole of one. */
export const keyOf = (policy: Policy, ...more: string[]): string =>
  hash('sha256', JSON.stringify([policy, more]), 'hex').slice(0, 24);

/** A child obeys its ancestors' rules too, or calling an agent would get round them. */
export function toolRulesOf(run: Run, tenantPolicies: readonly Policy[]): Policy[] {
  return stackPolicies(tenantPolicies, ...lineOf(run).map(({ options }) => options.policies));
}

/** `*` stands for any text. Matching takes one pass, whatever the pattern. */
function matches(pattern: string, name: string): boolean {
  const [head = '', ...rest] = pattern.split('*');
  const tail = rest.pop();
  if (tail === undefined) return pattern === name;
  let at = name.startsWith(head) ? head.length : -1;
  for (const middle of rest)
    at = at < 0 || !name.includes(middle, at) ? -1 : name.indexOf(middle, at) + middle.length;
  return at >= 0 && name.endsWith(tail) && name.length - tail.length >= at;
}

export function brokenToolRules(
  policies: readonly Policy[],
  { name, alias = name }: { name: string; alias?: string },
): DataOf<'policy.violated'>[] {
  const lists = (patterns: string[]): boolean =>
    patterns.some((pattern) => matches(pattern, name) || matches(pattern, alias));
  return policies.flatMap((policy) => {
    const { deny_tools = [], allow_tools, on_violation: action = 'cancel' } = policy;
    const kind = lists(deny_tools)
      ? 'deny_tools'
      : allow_tools && !lists(allow_tools) && 'allow_tools';
    if (!kind) return [];
    const message = `The policy "${nameOf(policy)}" ${action === 'request_approval' ? 'asks for approval of' : 'forbids'} the tool ${JSON.stringify(name.slice(0, 128))}.`;
    return [{ key: keyOf(policy), policy_name: nameOf(policy), kind, action, message }];
  });
}
