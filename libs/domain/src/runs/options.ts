import { hash } from 'node:crypto';
import type { Policy, RunOptions } from '@runnel/contracts';
import { mergePatch } from '../json/merge-patch';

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

/** Later layers win, key by key. */
export function mergeLayers(...layers: RunOptions[]): RunOptions {
  return layers.reduce<RunOptions>((merged, { policy, ...layer }) => {
    const next = { ...merged, ...layer };
    // A model's name means nothing to another provider.
    const moved = merged.provider && layer.provider && layer.provider !== merged.provider;
    if (moved && !layer.model) delete next.model;
    if (merged.provider_options && layer.provider_options) {
      next.provider_options = mergePatch(merged.provider_options, layer.provider_options);
    }
    if (merged.routing && layer.routing) next.routing = { ...merged.routing, ...layer.routing };
    const policies = stackPolicies(merged.policies, layer.policies, policy && [policy]);
    return policies.length > 0 ? { ...next, policies } : next;
  }, {});
}
