import { RunnelError, type JsonObject, type StoreSetting } from '@runnel/contracts';
import { z } from 'zod';
import { coerce } from '../input/coerce';
import { check, describeFault, type Fault } from '../input/validate';
import type { Adapters } from './adapters';

export interface StoreChoice {
  adapter: string;
  options: JsonObject;
}

export type StoreFault = Fault & { code: 'invalid_adapter' | 'invalid_options' };

export function checkStore(
  domain: string,
  { adapter = 'jetstream', options = {} }: StoreSetting,
  adapters: Adapters,
): StoreChoice | StoreFault {
  if (!Object.hasOwn(adapters, adapter)) {
    const message = `must be one of: ${Object.keys(adapters).join(', ')} (invalid_adapter)`;
    return { code: 'invalid_adapter', path: ['stores', domain, 'adapter'], message };
  }
  const schema = adapters[adapter]?.options;
  // Another library's schema may answer late, so it is asked when the store is opened.
  if (!(schema instanceof z.ZodType)) return { adapter, options };
  const result = check(schema, coerce(schema, options));
  return 'value' in result
    ? { adapter, options: result.value as JsonObject }
    : optionsFault(domain, result);
}

export function optionsFault(domain: string, { path, message }: Fault): StoreFault {
  return {
    code: 'invalid_options',
    path: ['stores', domain, 'options', ...path],
    message: `${message} (invalid_options)`,
  };
}

export function storeChoice(
  domain: string,
  setting: StoreSetting,
  adapters: Adapters,
): StoreChoice {
  const result = checkStore(domain, setting, adapters);
  if ('code' in result) throw new RunnelError(result.code, describeFault(result));
  return result;
}

const LOST_WITH: Record<string, string> = {
  artifacts: 'sessions that hold an image or a large value',
  keys: 'sealed credentials',
};

/** A warning for each domain that the log depends on, and that a restart would empty. */
export function forgetfulStores(settings: Record<string, StoreSetting>): string[] {
  return Object.entries(LOST_WITH).flatMap(([domain, lost]) => {
    const { adapter = 'jetstream', options } = settings[domain] ?? {};
    const forgets =
      adapter === 'memory' || (adapter === 'jetstream' && options?.storage === 'memory');
    return forgets
      ? [`stores.${domain} is kept in memory, so ${lost} cannot be read after a restart.`]
      : [];
  });
}

/** Refuses an adapter or an option that is unknown; for separate processes, also an adapter that they cannot share. */
export function requireUsableStores(
  settings: Record<string, StoreSetting>,
  adapters: Adapters,
  isSplit: boolean,
): void {
  for (const [domain, setting] of Object.entries(settings)) {
    const { adapter } = storeChoice(domain, setting, adapters);
    if (!isSplit || adapters[adapter]?.shared) continue;
    throw new RunnelError(
      'invalid_adapter',
      `stores.${domain}.adapter is "${adapter}", which separate processes cannot share; use jetstream, or an adapter of your own with shared: true (invalid_adapter)`,
    );
  }
}

const OWN_DOMAINS = ['artifacts', 'files', 'keys', 'routing', 'workspaces'];

/** A warning for each domain that only an application's own code could be using. */
export function unusedStores(settings: Record<string, StoreSetting>): string[] {
  return Object.keys(settings)
    .filter((domain) => !OWN_DOMAINS.includes(domain))
    .map(
      (domain) =>
        `Nothing in Runnel uses stores.${domain}. Its domains are ${OWN_DOMAINS.join(', ')}; sessions and runs are always in the log.`,
    );
}
