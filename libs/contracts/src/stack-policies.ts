import { hash } from 'node:crypto';
import type { Policy } from './policies';

const digests = new WeakMap<Policy, string>();

function digestOfPolicy(policy: Policy): string {
  const digest = digests.get(policy) ?? hash('sha256', JSON.stringify(policy));
  digests.set(policy, digest);
  return digest;
}

/** No layer can drop a rule: they only add up. */
export function stackPolicies(...layers: (readonly Policy[] | undefined)[]): Policy[] {
  const all = layers.flatMap((layer) => layer ?? []);
  return all.length < 2
    ? all
    : [...new Map(all.map((policy) => [digestOfPolicy(policy), policy])).values()];
}
