import { calcPrice } from '@pydantic/genai-prices';
import type { Price, ProviderConfig } from '@runnel/contracts';
import { LRUCache } from 'lru-cache';

type Rate = number | { base: number; tiers: { start: number; price: number }[] } | undefined;
type Rates = Record<'input' | 'output' | 'cache_read' | 'cache_write', Rate>;

const FREE: Price = { input: 0, output: 0 };

/** Some prices change with the hour of the day, so none is kept for long. */
const published = new LRUCache<string, { rates?: Rates }>({ max: 1000, ttl: 60_000 });

/**
 * The operator's price for a provider's model, else the published one. A long input can raise it.
 * Nothing means unknown, which is never zero.
 */
export function priceOf(
  provider: ProviderConfig,
  model: string,
  inputTokens: number,
): Price | undefined {
  if (provider.price) return provider.price;
  if (provider.type === 'echo') return FREE;
  const key = JSON.stringify([provider.type, provider.base_url, model]);
  const found = published.get(key) ?? { rates: lookUp(provider, model) };
  published.set(key, found, { noUpdateTTL: true });
  if (!found.rates) return undefined;
  const at = (rate: Rate): number | undefined =>
    typeof rate === 'object'
      ? (rate.tiers.findLast(({ start }) => inputTokens > start)?.price ?? rate.base)
      : rate;
  const { input, output, cache_read, cache_write } = found.rates;
  return {
    input: at(input) ?? 0,
    output: at(output) ?? 0,
    cache_read: at(cache_read),
    cache_write: at(cache_write),
  };
}

/** By the address if that is a known vendor's, and else by the model's name, as behind a proxy. */
function lookUp({ base_url }: ProviderConfig, model: string): Rates | undefined {
  const usage = { input_tokens: 1, output_tokens: 1 };
  const match =
    (base_url ? calcPrice(usage, model, { providerApiUrl: base_url }) : null) ??
    calcPrice(usage, model);
  const rates: Record<string, Rate> | undefined = match?.model_price;
  if (rates?.input_mtok === undefined || rates.output_mtok === undefined) return undefined;
  return {
    input: rates.input_mtok,
    output: rates.output_mtok,
    cache_read: rates.cache_read_mtok,
    cache_write: rates.cache_write_mtok,
  };
}
