import { createClient, type Provider } from '@runnel/client';
import type { Running } from '@runnel/server';
import { failed, warning, type Finding } from './checks';

/** These do not pass by themselves. */
const CURES: Partial<Record<string, string>> = {
  provider_auth_failed: 'correct its api_key, and restart; its next answer clears this',
  provider_quota_exceeded: 'add credit at the provider; its next answer clears this',
};

/** What real calls have shown of the running instance's providers. */
export async function checkHealth({ url, api_key }: Running): Promise<Finding[]> {
  const client = createClient({ url, key: api_key, maxRetries: 0 });
  // Why the API does not answer is for the checks of the servers to say.
  const page = await client.listProviders({}, { timeoutMs: 3000 }).catch(() => undefined);
  return page?.data.filter(({ health }) => !health.healthy).map(findingOf) ?? [];
}

function findingOf({ id, health }: Provider): Finding {
  const check = `calls to ${id}`;
  const detail = `the last one failed with ${health.last_error}`;
  const cure = CURES[health.last_error ?? ''];
  return cure
    ? failed(check, detail, cure)
    : warning(
        check,
        detail,
        '"runnel runs --status failed" has the runs, and "--call" tries it now',
      );
}
