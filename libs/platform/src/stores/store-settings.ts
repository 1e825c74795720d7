import {
  RunnelError,
  STORE_OPTIONS,
  type StoreAdapter,
  type StoreSetting,
} from '@runnel/contracts';
import type { z } from 'zod';
import { coerce } from '../input/coerce';
import { check, describeFault, type Fault } from '../input/validate';

export type StoreChoice = {
  [Adapter in StoreAdapter]: {
    adapter: Adapter;
    options: z.infer<(typeof STORE_OPTIONS)[Adapter]>;
  };
}[StoreAdapter];

export type StoreFault = Fault & { code: 'invalid_adapter' | 'invalid_options' };

export function checkStore(
  domain: string,
  { adapter = 'jetstream', options = {} }: StoreSetting,
): StoreChoice | StoreFault {
  if (!Object.hasOwn(STORE_OPTIONS, adapter)) {
    const message = `must be one of: ${Object.keys(STORE_OPTIONS).join(', ')} (invalid_adapter)`;
    return { code: 'invalid_adapter', path: ['stores', domain, 'adapter'], message };
  }
  const schema: z.ZodType = STORE_OPTIONS[adapter as StoreAdapter];
  const result = check(schema, coerce(schema, options));
  if ('value' in result) return { adapter, options: result.value } as StoreChoice;
  return {
    code: 'invalid_options',
    path: ['stores', domain, 'options', ...result.path],
    message: `${result.message} (invalid_options)`,
  };
}

export function storeChoice(domain: string, setting: StoreSetting = {}): StoreChoice {
  const result = checkStore(domain, setting);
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
    const choice = storeChoice(domain, settings[domain]);
    const forgets =
      choice.adapter === 'memory' ||
      (choice.adapter === 'jetstream' && choice.options.storage === 'memory');
    return forgets
      ? [`stores.${domain} is kept in memory, so ${lost} cannot be read after a restart.`]
      : [];
  });
}

/** Only JetStream is seen by every replica. */
export function requireShareable(settings: Record<string, StoreSetting>): void {
  for (const [domain, setting] of Object.entries(settings)) {
    const { adapter } = storeChoice(domain, setting);
    if (adapter === 'jetstream') continue;
    throw new RunnelError(
      'invalid_adapter',
      `stores.${domain}.adapter is "${adapter}", which separate processes cannot share; use jetstream (invalid_adapter)`,
    );
  }
}
