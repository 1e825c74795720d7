import { errorFromSdk } from '../provider-error';
import { through, type Exchange } from './exchange';

const TIMEOUT_MS = 10_000;

/** Checks a key by asking for the list of models, which costs nothing. Says false for a server that has no such list. */
export async function checkByListing(
  headers: Record<string, string>,
  list: (options: ReturnType<typeof through>) => { asResponse(): Promise<unknown> },
): Promise<boolean> {
  const exchange: Exchange = { headers, signal: AbortSignal.timeout(TIMEOUT_MS) };
  try {
    await list(through(exchange)).asResponse();
    return true;
  } catch (thrown) {
    const error = errorFromSdk(thrown, exchange.refusal);
    if (error.status === 404 || error.status === 405) return false;
    throw error;
  } finally {
    exchange.body?.destroy();
  }
}
