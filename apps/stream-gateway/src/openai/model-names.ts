import type { Caller } from '@runnel/access';
import { Config, RunOptions } from '@runnel/contracts';
import { Bridge } from '../bridge/bridge';

/** What a request's `model` stands for. */
export interface Target {
  agentId?: string;
  options: RunOptions;
  /** A strict token names no provider, unless its key has listed that very name. */
  listed: RunOptions;
}

/** A strict token must not learn which other agents there are. */
function agentsOf({ tenant, strict }: Caller): string[] {
  return [...tenant.agents.keys()].filter((id) => strict?.agents.includes(id) ?? true);
}

export function modelsOf({ config: { providers, model_policies }, caller }: Bridge): string[] {
  const pinned = Object.entries(providers).flatMap(([id, { model }]) =>
    model ? [id, `${id}/${model}`] : [id],
  );
  return [...new Set([...pinned, ...Object.keys(model_policies), ...agentsOf(caller)])];
}

function routeOf(model: string, { providers, model_policies }: Config): RunOptions | undefined {
  if (Object.hasOwn(providers, model)) return { provider: model };
  if (Object.hasOwn(model_policies, model)) return { model_policy: model };
  if (Object.values(providers).some((provider) => provider.model === model)) return { model };
  const [provider = '', ...rest] = model.split('/');
  return Object.hasOwn(providers, provider) ? { provider, model: rest.join('/') } : undefined;
}

export function targetOf({ config, caller }: Bridge, model: string | undefined): Target {
  if (!model) return { options: {}, listed: {} };
  const route = routeOf(model, config);
  const isAgent =
    (model === 'default' || caller.tenant.agents.has(model)) &&
    (caller.strict?.agents.includes(model) ?? true);
  if (!route && isAgent) return { agentId: model, options: {}, listed: {} };
  const isListed = route?.provider !== undefined && caller.strict?.models.includes(model) === true;
  return isListed ? { options: {}, listed: route } : { options: route ?? { model }, listed: {} };
}

/** Where no agent is named, a strict token that may not use the default gets its first. */
export function defaultAgentOf({ strict }: Caller): string | undefined {
  return strict?.agents.includes('default') ? undefined : strict?.agents[0];
}
