import type { ProviderConfig } from '@runnel/contracts';
import type { Vendor } from '../provider';
import { headersFor } from '../wire/clients';
import { urlUnder, type Endpoint } from '../wire/exchange';
import { checkByListing } from '../wire/list-models';

export const OPENAI_VENDOR: Vendor = {
  name: 'openai',
  baseUrl: 'https://api.openai.com/v1',
  keyVariables: ['OPENAI_API_KEY'],
};

export function openaiEndpoint(config: ProviderConfig, path: string): Endpoint {
  return {
    url: urlUnder(config.base_url ?? OPENAI_VENDOR.baseUrl, path),
    headers: headersFor(config, 'authorization', 'Bearer '),
  };
}

export function checkOpenaiAccess(config: ProviderConfig): Promise<boolean> {
  return checkByListing(openaiEndpoint(config, '/models'));
}
