import type { Config } from '@runnel/contracts';
import { listingOf } from './prices';
import { isOffline } from './provider-types';

export interface KnownLimits {
  provider: string | null;
  model: string | null;
  window?: number;
  /** The operator has given the window for this model, so it is no guess. */
  isConfigured?: boolean;
  maxOutputTokens?: number;
  /** Its thinking comes out of its output limit, by a budget or by an effort. */
  thinksInOutput?: boolean;
}

/** A model's limits, from its provider's settings or else the bundled table. */
export function limitsOf(
  { providers }: Pick<Config, 'providers'>,
  id: string | null,
  model: string | null,
): KnownLimits {
  const provider = id !== null && Object.hasOwn(providers, id) ? providers[id] : undefined;
  if (!provider || model === null) return { provider: id, model };
  const { context_window, max_output_tokens: maxOutputTokens } = provider;
  const listed = isOffline(provider) ? undefined : listingOf(provider, model).window;
  return {
    provider: id,
    model,
    window: context_window ?? listed,
    isConfigured: context_window !== undefined,
    thinksInOutput: provider.type === 'anthropic',
    maxOutputTokens,
  };
}
