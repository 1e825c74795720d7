import { NO_USAGE, type JsonObject, type ProviderConfig, type Usage } from '@runnel/contracts';
import { mergePatch } from '@runnel/json';

/** The header that carries the key, under the provider's own headers. */
export function headersFor(
  { api_key, headers = {} }: ProviderConfig,
  keyHeader: string,
  scheme = '',
): Record<string, string> {
  const own = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  return { ...(api_key && { [keyHeader]: scheme + api_key }), ...Object.fromEntries(own) };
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

/** For the counts that a usage has only when they are not zero. */
export function ifAny(
  name: 'cache_write_1h_tokens' | 'web_searches',
  count: number | undefined,
): Partial<Usage> {
  return count ? { [name]: count } : {};
}
