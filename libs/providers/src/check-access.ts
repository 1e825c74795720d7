import type { ProviderConfig } from '@runnel/contracts';
import { errorFromSdk, withoutCredentials } from './provider-error';
import { anthropicClient, headersFor, openaiClient } from './wire/clients';
import { through, type Exchange } from './wire/exchange';

const TIMEOUT_MS = 10_000;

/** Asks for the list of models, which costs nothing. Says false for a server that has no such list. */
export async function checkAccess(config: ProviderConfig): Promise<boolean> {
  if (config.type === 'echo') return false;
  const exchange: Exchange = {
    headers: headersFor(config),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  };
  try {
    if (config.type === 'anthropic')
      await anthropicClient(config).models.list({}, through(exchange)).asResponse();
    else await openaiClient(config).models.list(through(exchange)).asResponse();
    return true;
  } catch (thrown) {
    const error = errorFromSdk(thrown);
    if (error.status === 404 || error.status === 405) return false;
    throw withoutCredentials(error, config);
  } finally {
    exchange.body?.destroy();
  }
}
