import type { Price } from './money';
import type { Usage } from './runs';
import { formatUsd, parseUsd, type Money } from './usd';

/** Dollars a million is millionths of a dollar a token. */
export function perToken(perMillion: number): Money {
  return BigInt(Math.round(perMillion * 1e6));
}

/** What the vendors ask for a thousand searches, for a price that does not say. */
const USUAL_WEB_SEARCH = 10;

export function perSearch({ input, output, web_search }: Price): Money {
  return 1000n * perToken(web_search ?? (input + output > 0 ? USUAL_WEB_SEARCH : 0));
}

/** Each token is priced once: a cached one at its own rate, and not as input too. */
export function costOf(usage: Usage, price: Price): Money {
  const {
    input_tokens,
    output_tokens,
    cache_read_tokens: read,
    cache_write_tokens: written,
    web_searches = 0,
  } = usage;
  const hourly = Math.min(written, usage.cache_write_1h_tokens ?? 0);
  return (
    BigInt(Math.max(0, input_tokens - read - written)) * perToken(price.input) +
    BigInt(read) * perToken(price.cache_read ?? price.input) +
    BigInt(written - hourly) * perToken(price.cache_write ?? price.input) +
    BigInt(hourly) * perToken(price.cache_write_1h ?? 2 * price.input) +
    BigInt(web_searches) * perSearch(price) +
    BigInt(output_tokens) * perToken(price.output)
  );
}

/** What an event records of a call's cost. An unknown price records nothing, and never zero. */
export function chargeFor(
  usage: Usage,
  price: Price | undefined,
): { price?: Price; cost_usd?: string } {
  return price ? { price, cost_usd: formatUsd(costOf(usage, price)) } : {};
}

/** One unpriced call makes the whole unknown. */
export function addCost(total: string | null, cost: string | undefined): string | null {
  return total === null || cost === undefined ? null : formatUsd(parseUsd(total) + parseUsd(cost));
}
