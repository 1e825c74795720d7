import { asProviderError, ProviderError } from '../provider-error';
import { exchange, type Endpoint } from './exchange';

const TIMEOUT_MS = 10_000;

/** Checks a key by asking for the list of models, which costs nothing. Says false for a server that has no such list. */
export async function checkByListing(models: Endpoint, timeoutMs = TIMEOUT_MS): Promise<boolean> {
  const signal = AbortSignal.timeout(timeoutMs);
  try {
    (await exchange(models, undefined, signal)).destroy();
    return true;
  } catch (thrown) {
    if (signal.aborted)
      throw new ProviderError('provider_unreachable', `no answer within ${timeoutMs} ms`);
    const error = asProviderError(thrown);
    if (error.status === 404 || error.status === 405) return false;
    throw error;
  }
}
