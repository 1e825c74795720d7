import type { ProviderConfig } from '@runnel/contracts';
import { LRUCache } from 'lru-cache';
import OpenAI from 'openai';
import type { Vendor } from '../provider';
import { headersFor, SDK_OPTIONS } from '../wire/clients';
import { checkByListing } from '../wire/list-models';

export const OPENAI_VENDOR: Vendor = {
  name: 'openai',
  baseUrl: 'https://api.openai.com/v1',
  keyVariables: ['OPENAI_API_KEY'],
};

const clients = new LRUCache<string, OpenAI>({
  max: 64,
  memoMethod: (baseURL) =>
    new OpenAI({ ...SDK_OPTIONS, baseURL, organization: null, project: null }),
});

export function openaiClient({ base_url }: ProviderConfig): OpenAI {
  return clients.memo(base_url ?? OPENAI_VENDOR.baseUrl);
}

export function openaiHeaders(config: ProviderConfig): Record<string, string> {
  return headersFor(config, 'authorization', 'Bearer ');
}

export function checkOpenaiAccess(config: ProviderConfig): Promise<boolean> {
  return checkByListing(openaiHeaders(config), (options) =>
    openaiClient(config).models.list(options),
  );
}
