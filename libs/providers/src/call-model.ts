import type { ProviderConfig } from '@runnel/contracts';
import type { Adapter } from './provider';
import { ProviderError, withoutCredentials } from './provider-error';
import { PROVIDER_TYPES } from './provider-types';

export const callModel: Adapter = async (config, request, answer, options) => {
  // An adapter strikes out the hints that it sends.
  for (const name of Object.keys(request.hints ?? {})) answer.unsupported.add(name);
  try {
    const ending = await PROVIDER_TYPES[config.type].call(config, request, answer, options);
    answer.finish(ending.stopReason === 'max_tokens');
    return ending;
  } catch (error) {
    throw error instanceof ProviderError ? withoutCredentials(error, config) : error;
  }
};

/** Rejects if the provider refuses the key. Says false if the key cannot be checked. */
export async function checkAccess(config: ProviderConfig): Promise<boolean> {
  try {
    return await PROVIDER_TYPES[config.type].checkAccess(config);
  } catch (error) {
    throw error instanceof ProviderError ? withoutCredentials(error, config) : error;
  }
}
