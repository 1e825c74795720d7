import { stackPolicies, type RunOptions } from '@runnel/contracts';
import { mergePatch } from '@runnel/json';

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
