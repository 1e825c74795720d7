import { hash } from 'node:crypto';
import { stackPolicies, type DataOf, type Failure, type Policy } from '@runnel/contracts';
import { lineOf, type Run } from '../runs/run';

export const nameOf = (policy: Policy): string => policy.name ?? 'unnamed';

/** A list of tool names: the plain ones, and each of the others split at its stars. */
interface Patterns {
  names: Set<string>;
  wildcards: string[][];
}

/** A policy is tried on every tool at every step, so what does not change is worked out once. */
interface CompiledPolicy {
  json: string;
  key?: string;
  denied: Patterns;
  allowed: Patterns | undefined;
}

const compiledPolicies = new WeakMap<Policy, CompiledPolicy>();

function compiled(policy: Policy): CompiledPolicy {
  const patternsOf = (list: string[]): Patterns => ({
    names: new Set(list),
    wildcards: list
      .filter((pattern) => pattern.includes('*'))
      .map((pattern) => pattern.split(/\*+/)),
  });
  const known = compiledPolicies.get(policy) ?? {
    json: JSON.stringify(policy),
    denied: patternsOf(policy.deny_tools ?? []),
    allowed: policy.allow_tools && patternsOf(policy.allow_tools),
  };
  compiledPolicies.set(policy, known);
  return known;
}

/** Two policies may share a name, so a violation's key comes from the whole of one. */
export const keyOf = (policy: Policy, ...more: string[]): string =>
  hash('sha256', `[${compiled(policy).json},${JSON.stringify(more)}]`, 'hex').slice(0, 24);

/** A child obeys its ancestors' rules too, or calling an agent would get round them. */
export function toolRulesOf(run: Run, tenantPolicies: readonly Policy[]): Policy[] {
  return stackPolicies(tenantPolicies, ...lineOf(run).map(({ options }) => options.policies));
}

/** `*` stands for any text. Matching takes one pass, whatever the pattern. */
function matches(pieces: string[], name: string): boolean {
  const head = pieces[0] ?? '';
  const tail = pieces.at(-1) ?? '';
  if (!name.startsWith(head) || !name.endsWith(tail)) return false;
  let at = head.length;
  for (let index = 1; index < pieces.length - 1; index++) {
    const middle = pieces[index] ?? '';
    const found = name.indexOf(middle, at);
    if (found < 0) return false;
    at = found + middle.length;
  }
  return name.length - tail.length >= at;
}

export function brokenToolRules(
  policies: readonly Policy[],
  { name, alias = name }: { name: string; alias?: string },
): DataOf<'policy.violated'>[] {
  const spellings = [...new Set([name, alias])];
  const lists = ({ names, wildcards }: Patterns): boolean =>
    spellings.some((one) => names.has(one) || wildcards.some((pieces) => matches(pieces, one)));
  return policies.flatMap((policy) => {
    const { on_violation: action = 'cancel', approver } = policy;
    const rules = compiled(policy);
    const kind = lists(rules.denied)
      ? 'deny_tools'
      : rules.allowed && !lists(rules.allowed) && 'allow_tools';
    if (!kind) return [];
    const message = `The policy "${nameOf(policy)}" ${action === 'request_approval' ? 'asks for approval of' : 'forbids'} the tool ${JSON.stringify(name.slice(0, 128))}.`;
    rules.key ??= keyOf(policy);
    return [
      {
        key: rules.key,
        policy_name: nameOf(policy),
        kind,
        action,
        message,
        ...(approver && { approver }),
      },
    ];
  });
}

/** gRPC drops an empty `allow_tools`, which leaves a policy that allows what it was meant to forbid. */
export function emptyPolicyWarnings(policies: readonly Policy[] = []): Failure[] {
  return policies
    .filter(
      ({ limits = {}, allow_tools, deny_tools = [] }) =>
        !allow_tools && deny_tools.length + Object.keys(limits).length === 0,
    )
    .map((policy) => ({
      code: 'empty_policy',
      message: `The policy "${nameOf(policy)}" has no rule, so it allows everything. To forbid every tool, use deny_tools: ["*"].`,
    }));
}
