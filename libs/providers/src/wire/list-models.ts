import { asProviderError } from '../provider-error';
import { exchange, type Endpoint } from './exchange';

const TIMEOUT_MS = 10_000;

/** Checks a key by asking for the list of models, which costs nothing. Says false for a server that has no such list. */
export async function checkByListing(models: Endpoint): Promise<boolean> {
  try {
    (await exchange(models, undefined, AbortSignal.timeout(TIMEOUT_MS))).destroy();
    return true;
  } catch (thrown) {
    const error = asProviderError(thrown);
    if (error.status === 404 || error.status === 405) return false;
    throw error;
  }
}
