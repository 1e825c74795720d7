import { calcPrice } from '@pydantic/genai-prices';
import {
  chargeFor,
  formatUsd,
  parseUsd,
  type Config,
  type DataOf,
  type Price,
  type ProviderConfig,
  type Usage,
} from '@runnel/contracts';
import { LRUCache } from 'lru-cache';
import { isLocalCopy } from './model-traits';
import { isOffline, PROVIDER_TYPES } from './provider-types';

type Rate = number | { base: number; tiers: { start: number; price: number }[] } | undefined;
type Rates = Record<keyof Price, Rate>;

interface Listing {
  rates?: Rates;
  window?: number;
}

const FREE: Price = { input: 0, output: 0 };

/** Some prices change with the hour of the day, so none is kept for long. */
const published = new LRUCache<string, Listing>({ max: 1000, ttl: 60_000 });

/**
 * What a model costs at a provider, as the operator has configured it. A long input can raise a
 * published price. Nothing means unknown, which is never zero.
 */
export function priceOf(
  provider: ProviderConfig,
  model: string,
  inputTokens: number,
): Price | undefined {
  const { price, prices = {} } = provider;
  if (Object.hasOwn(prices, model)) return prices[model];
  if (price && (model === provider.model || price.input + price.output === 0)) return price;
  const listed = publishedPrice(provider, model, inputTokens);
  return price && listed ? dearerOf(price, listed) : (price ?? listed);
}

interface FinishedCall {
  provider: string;
  model: string;
  usage: Usage;
  onOwnKey: boolean;
  serviceTier?: string;
  /** What the provider says that the call cost. */
  statedCostUsd?: number;
}

/** OpenAI's tiers, as multiples of the standard price. */
const TIERS: Record<string, number> = { flex: 0.5, priority: 2, fast: 2, ultrafast: 6 };

export function tierFactor(tier: unknown): number {
  return (typeof tier === 'string' && Object.hasOwn(TIERS, tier) ? TIERS[tier] : undefined) ?? 1;
}

function scaled(price: Price, factor: number): Price {
  const rates = Object.entries<number | undefined>(price).map(([name, rate]) => [
    name,
    rate && name !== 'web_search' ? rate * factor : rate,
  ]);
  return factor === 1 ? price : (Object.fromEntries(rates) as Price);
}

/** The one place where a finished call is priced, whoever ends it. `config` is the operator's, and no session's. */
export function priceCall(
  config: Config,
  { provider: id, model, usage, onOwnKey, serviceTier, statedCostUsd }: FinishedCall,
): Pick<DataOf<'message.completed'>, 'price' | 'cost_usd'> & { exempt?: boolean } {
  const provider = Object.hasOwn(config.providers, id) ? config.providers[id] : undefined;
  const price = provider && priceOf(provider, model, usage.input_tokens);
  // A price that the operator has set is what its users pay, whatever the operator is charged.
  const isSet = provider?.price !== undefined || Object.hasOwn(provider?.prices ?? {}, model);
  const isStated =
    statedCostUsd !== undefined && statedCostUsd >= 0 && statedCostUsd < 1e6 && !isSet;
  return {
    ...(isStated
      ? { cost_usd: formatUsd(parseUsd(statedCostUsd.toFixed(12))) }
      : chargeFor(usage, price && scaled(price, tierFactor(serviceTier)))),
    ...(onOwnKey && !config.billing.charge_own_keys && { exempt: true }),
  };
}

/** Where each is dearer in one rate, the result is dearer than both. */
function dearerOf(a: Price, b: Price): Price {
  if (a.input >= b.input && a.output >= b.output) return a;
  const dearerInput = a.input > b.input ? a : b;
  return { ...dearerInput, output: Math.max(a.output, b.output) };
}

function publishedPrice(
  provider: ProviderConfig,
  model: string,
  inputTokens: number,
): Price | undefined {
  if (isOffline(provider)) return FREE;
  const found = listingOf(provider, model);
  if (!found.rates) return undefined;
  const at = (rate: Rate): number | undefined =>
    typeof rate === 'object'
      ? (rate.tiers.findLast(({ start }) => inputTokens > start)?.price ?? rate.base)
      : rate;
  const { input, output, cache_read, cache_write, cache_write_1h, web_search } = found.rates;
  return {
    input: at(input) ?? 0,
    output: at(output) ?? 0,
    cache_read: at(cache_read),
    cache_write: at(cache_write),
    ...(cache_write_1h && { cache_write_1h: at(cache_write_1h) }),
    ...(web_search && { web_search: at(web_search) }),
  };
}

/** What the bundled table says of a model. */
export function listingOf(provider: ProviderConfig, model: string): Listing {
  const key = JSON.stringify([provider.type, provider.base_url, model]);
  const found = published.get(key) ?? lookUp(provider, model);
  published.set(key, found, { noUpdateTTL: true });
  return found;
}

/** By the address if that is a known vendor's, and else by the model's name, as behind a proxy. */
function lookUp({ type, base_url }: ProviderConfig, model: string): Listing {
  const usage = { input_tokens: 1, output_tokens: 1 };
  const { priceList } = PROVIDER_TYPES[type];
  const byAddress = base_url ? calcPrice(usage, model, { providerApiUrl: base_url }) : null;
  const byType = priceList ? calcPrice(usage, model, { providerId: priceList }) : null;
  const match = byAddress ?? byType ?? (isLocalCopy(model) ? null : calcPrice(usage, model));
  const rates: Record<string, Rate> | undefined = match?.model_price;
  const window = match?.model.context_window;
  if (rates?.input_mtok === undefined || rates.output_mtok === undefined) return { window };
  const {
    input_mtok: input,
    output_mtok: output,
    cache_read_mtok: cache_read,
    cache_write_mtok: cache_write,
    cache_write_1h_mtok: cache_write_1h,
    web_searches_kcount: web_search,
  } = rates;
  return { window, rates: { input, output, cache_read, cache_write, cache_write_1h, web_search } };
}
