import Anthropic from '@anthropic-ai/sdk';
import type { JsonObject, ProviderConfig, Usage } from '@runnel/contracts';
import { mergePatch, NO_USAGE } from '@runnel/domain';
import { LRUCache } from 'lru-cache';
import OpenAI from 'openai';
import { leanFetch } from './exchange';

export const DEFAULT_BASE_URLS = {
  anthropic: 'https://api.anthropic.com',
  openai: 'https://api.openai.com/v1',
};

// The real key travels with each exchange. This one keeps the SDKs from looking for another.
const shared = {
  apiKey: 'set-per-request',
  fetch: leanFetch,
  maxRetries: 0,
  logLevel: 'off',
  // The executor's own timers decide when a provider is too slow.
  timeout: 2_147_483_647,
} as const;

const anthropicClients = new LRUCache<string, Anthropic>({
  max: 64,
  memoMethod: (baseURL) =>
    new Anthropic({ ...shared, baseURL, authToken: null, openTelemetry: false }),
});
const openaiClients = new LRUCache<string, OpenAI>({
  max: 64,
  memoMethod: (baseURL) => new OpenAI({ ...shared, baseURL, organization: null, project: null }),
});

export function anthropicClient({ base_url }: ProviderConfig): Anthropic {
  return anthropicClients.memo(base_url ?? DEFAULT_BASE_URLS.anthropic);
}

export function openaiClient({ base_url }: ProviderConfig): OpenAI {
  return openaiClients.memo(base_url ?? DEFAULT_BASE_URLS.openai);
}

export function headersFor({
  type,
  api_key,
  headers = {},
}: ProviderConfig): Record<string, string> {
  const own = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  const [name, scheme] = type === 'anthropic' ? ['x-api-key', ''] : ['authorization', 'Bearer '];
  return { ...(api_key && { [name]: scheme + api_key }), ...Object.fromEntries(own) };
}

/** A caller's options may change the `tunable` fields, but none that Runnel depends on. */
export function withOptions<Body extends object>(
  fixed: Body,
  tunable: JsonObject,
  options: JsonObject = {},
): Body {
  return { ...mergePatch(tunable, options), ...fixed };
}

export function usageFrom(counts: Partial<Record<keyof Usage, unknown>>): Usage {
  const known = Object.entries(counts).filter(([, n]) => Number.isSafeInteger(n) && Number(n) >= 0);
  return { ...NO_USAGE, ...Object.fromEntries(known) };
}
