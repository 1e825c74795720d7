import {
  RunnelError,
  type Capability,
  type Config,
  type Failure,
  type ProviderConfig,
  type Routing,
  type RunOptions,
} from '@runnel/contracts';
import type { Sticky } from '@runnel/sessions/domain';
import { vendorOfModel } from './vendors';

export type RoutingConfig = Pick<Config, 'providers' | 'routing' | 'model_policies'>;

export interface Candidate {
  id: string;
  model: string;
  /** The run names a model, and this provider is asked for it. */
  hasNamedModel?: boolean;
}

const OF_EVERY_TYPE: Capability[] = [{ type: 'tool' }, { type: 'prompt' }, { type: 'sampling' }];

export function capabilitiesOf({ capabilities = [] }: ProviderConfig): Capability[] {
  return [...OF_EVERY_TYPE, ...capabilities];
}

function has(provider: ProviderConfig | undefined, { type, name }: Capability): boolean {
  return (
    !!provider &&
    capabilitiesOf(provider).some((own) => own.type === type && (name ?? own.name) === own.name)
  );
}

const describe = ({ type, name }: Capability): string => (name ? `${type} "${name}"` : type);

/** A run's routing overrides the file's, key by key. */
export function routingOf(config: RoutingConfig, options: RunOptions): Routing {
  return options.routing ? { ...config.routing, ...options.routing } : config.routing;
}

/** The providers that a run may use, in their listed order, before health is looked at. */
export function candidatesFor(
  config: RoutingConfig,
  options: RunOptions,
  sticky?: Sticky,
): Candidate[] {
  const { providers } = config;
  const { model, required_capabilities: required = [] } = options;
  const ids = listed(config, options).filter(
    (id) => Object.hasOwn(providers, id) && required.every((one) => has(providers[id], one)),
  );
  const own = (id: string | undefined): string => providers[id ?? '']?.model ?? '';
  if (model === undefined) return ids.map((id) => ({ id, model: own(id) }));
  const home = homeOf(config, options, ids, sticky);
  // A model's name means nothing to another vendor, so the rest keep their own.
  const named = ids.filter(
    (id) => home !== undefined && (own(id) === own(home) || hasModel(providers[id], model)),
  );
  const ordered = new Set([...named.filter((id) => id === home), ...named, ...ids]);
  return [...ordered].map((id) =>
    named.includes(id) ? { id, model, hasNamedModel: true } : { id, model: own(id) },
  );
}

export function hasModel(provider: ProviderConfig | undefined, model: string): boolean {
  return provider?.model === model || Object.hasOwn(provider?.prices ?? {}, model);
}

export function weightOfProvider({ weights }: Routing, id: string): number {
  return Object.hasOwn(weights, id) ? Number(weights[id]) : 1;
}

/** The provider that a named model is for: one that has it, else one of its vendor, else the current one. */
function homeOf(
  config: RoutingConfig,
  options: RunOptions,
  ids: string[],
  sticky: Sticky | undefined,
): string | undefined {
  const { providers } = config;
  const { model = '', provider: pinned } = options;
  const routing = routingOf(config, options);
  const vendor = vendorOfModel(model);
  const vendorOf = (id: string): string | undefined => vendorOfModel(providers[id]?.model);
  const isServed =
    pinned === undefined &&
    Object.keys(providers).some(
      (id) => hasModel(providers[id], model) || (vendor !== undefined && vendorOf(id) === vendor),
    );
  const possible =
    [
      ids.filter((id) => hasModel(providers[id], model)),
      ids.filter((id) => isServed && vendorOf(id) === vendor),
      ids.filter((id) => !isServed || vendorOf(id) === undefined),
    ].find((some) => some.length > 0) ?? [];

  const current = (sticky?.askedModel === model ? sticky.home : undefined) ?? sticky?.provider;
  if (current !== undefined && routing.sticky_ttl_ms > 0 && possible.includes(current))
    return current;
  if (routing.strategy === 'weighted')
    possible.sort((a, b) => weightOfProvider(routing, b) - weightOfProvider(routing, a));
  return possible[0];
}

function listed(config: RoutingConfig, options: RunOptions): string[] {
  if (options.provider !== undefined) return [options.provider];
  const { prefer, exclude } = routingOf(config, options);
  const policy =
    options.model_policy === undefined ? undefined : config.model_policies[options.model_policy];
  const all = policy ?? Object.keys(config.providers);
  const first = (policy ? (options.routing?.prefer ?? []) : prefer).filter((id) =>
    all.includes(id),
  );
  return [...new Set([...first, ...all])].filter((id) => !exclude.includes(id));
}

/** Refuses a run that no provider could serve, and warns of each optional capability that none has. */
export function checkCandidates(config: RoutingConfig, options: RunOptions): Failure[] {
  const candidates = candidatesFor(config, options);
  const { required_capabilities: required = [], optional_capabilities: optional = [] } = options;
  if (candidates.length === 0 && listed(config, options).length > 0 && required.length > 0) {
    throw new RunnelError(
      'missing_required_capability',
      `No provider for this run has all of required_capabilities: ${required.map(describe).join(', ')}.`,
    );
  }
  if (candidates.length === 0)
    throw new RunnelError('invalid_request', 'routing leaves no provider to use');
  const isCertain = (one: Capability): boolean =>
    candidates.every(({ id }) => !has(config.providers[id], one));
  return capabilityWarnings(undefined, optional.filter(isCertain));
}

/** A warning for each of a run's optional capabilities that the provider lacks. */
export function capabilityWarnings(
  provider: ProviderConfig | undefined,
  optional: readonly Capability[] = [],
): Failure[] {
  return optional
    .filter((one) => !has(provider, one))
    .map((one) => ({
      code: 'missing_optional_capability',
      message: `The provider of this run lacks ${describe(one)}.`,
    }));
}
