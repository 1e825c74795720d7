import {
  messageOf,
  RunnelError,
  Slug,
  StartupError,
  type JsonObject,
  type StoreSetting,
} from '@runnel/contracts';
import { Store } from '@runnel/event-log';
import { z } from 'zod';
import { checkStandard } from '../input/standard-schema';
import { describeFault, validate } from '../input/validate';
import { BUILT_IN_ADAPTERS, type Adapters, type StoreHost } from './adapters';
import { optionsFault, storeChoice, type StoreChoice } from './store-settings';

/** What lives beside the log, with an adapter for each domain. */
export class Stores {
  private isClosed = false;
  private readonly choices = new Map<string, StoreChoice>();
  private readonly opened = new Map<string, Promise<Store>>();

  constructor(
    settings: Record<string, StoreSetting>,
    private readonly host: StoreHost,
    private readonly adapters: Adapters = BUILT_IN_ADAPTERS,
  ) {
    for (const [domain, setting] of Object.entries(settings))
      this.choices.set(domain, storeChoice(domain, setting, this.adapters));
  }

  /** Ask each time, since a domain can be given another adapter. */
  get(domain: string): Promise<Store> {
    if (this.isClosed) return Promise.reject(new RunnelError('unavailable', 'Runnel has stopped.'));
    let store = this.opened.get(domain);
    if (!store) {
      store = this.open(requireDomain(domain), this.describe(domain));
      this.opened.set(domain, store);
      store.catch(() => this.opened.delete(domain));
    }
    return store;
  }

  describe(domain: string): StoreChoice {
    return this.choices.get(domain) ?? storeChoice(domain, {}, this.adapters);
  }

  /** What the former adapter holds is not moved. */
  async configure(domain: string, setting: StoreSetting): Promise<void> {
    const choice = storeChoice(requireDomain(domain), setting, this.adapters);
    const former = this.opened.get(domain);
    // The new adapter may read what the former has written, and a failure must leave the domain as it was.
    await (await former?.catch(() => undefined))?.flush();
    const store = await this.open(domain, choice);
    this.choices.set(domain, choice);
    this.opened.set(domain, Promise.resolve(store));
    await (await former?.catch(() => undefined))?.close();
  }

  reset(domain: string): Promise<void> {
    return this.configure(domain, {});
  }

  /** Opens each domain that has an application's own adapter, so that a fault in one shows at the start. */
  async openOwn(): Promise<void> {
    for (const [domain, { adapter }] of this.choices) {
      if (Object.hasOwn(BUILT_IN_ADAPTERS, adapter)) continue;
      await this.get(domain).catch((error: unknown) => {
        throw new StartupError(
          `cannot open stores.${domain} with "${adapter}": ${messageOf(error)}`,
          { cause: error },
        );
      });
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.allSettled([...this.opened.values()].map(async (store) => (await store).close()));
  }

  private async open(domain: string, choice: StoreChoice): Promise<Store> {
    const options = await this.optionsOf(domain, choice);
    const backend = await this.adapters[choice.adapter]?.open(domain, options, this.host);
    const missing = (['get', 'update', 'delete', 'scan'] as const).find(
      (name) => typeof backend?.[name] !== 'function',
    );
    if (backend && !missing) return new Store(backend);
    throw new RunnelError(
      'invalid_adapter',
      `What the adapter "${choice.adapter}" opened has no method "${missing}".`,
    );
  }

  private async optionsOf(domain: string, { adapter, options }: StoreChoice): Promise<JsonObject> {
    const schema = this.adapters[adapter]?.options;
    if (!schema || schema instanceof z.ZodType) return options;
    const result = await checkStandard(schema, options);
    if ('value' in result) return result.value;
    throw new RunnelError('invalid_options', describeFault(optionsFault(domain, result)));
  }
}

function requireDomain(domain: string): string {
  return validate(z.object({ domain: Slug }), { domain }).domain;
}
