import { join } from 'node:path';
import { Slug, type StoreSetting } from '@runnel/contracts';
import { FileStore, JetStreamStore, MemoryStore, type Broker, type Store } from '@runnel/event-log';
import { validate } from '../input/validate';
import { storeChoice, type StoreChoice } from './store-settings';

/** What lives beside the log, with an adapter for each domain. */
export class Stores {
  private readonly choices = new Map<string, StoreChoice>();
  private readonly opened = new Map<string, Promise<Store>>();

  constructor(
    private readonly broker: Broker,
    settings: Record<string, StoreSetting>,
    private readonly defaults: { replicas: number; dataFolder: string },
  ) {
    for (const [domain, setting] of Object.entries(settings))
      this.choices.set(domain, storeChoice(domain, setting));
  }

  /** Ask each time, since a domain can be given another adapter. */
  get(domain: string): Promise<Store> {
    let store = this.opened.get(domain);
    if (!store) {
      store = this.open(validate(Slug, domain), this.describe(domain));
      this.opened.set(domain, store);
      store.catch(() => this.opened.delete(domain));
    }
    return store;
  }

  describe(domain: string): StoreChoice {
    return this.choices.get(domain) ?? storeChoice(domain);
  }

  /** What the former adapter holds is not moved. */
  async configure(domain: string, setting: StoreSetting): Promise<void> {
    this.choices.set(domain, storeChoice(domain, setting));
    const former = this.opened.get(domain);
    this.opened.delete(domain);
    await (await former)?.close();
  }

  reset(domain: string): Promise<void> {
    return this.configure(domain, {});
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.opened.values()].map(async (store) => (await store).close()));
  }

  private async open(domain: string, { adapter, options }: StoreChoice): Promise<Store> {
    const { replicas, dataFolder } = this.defaults;
    switch (adapter) {
      case 'jetstream':
        return JetStreamStore.open(this.broker, domain, { ...options, replicas });
      case 'file':
        return FileStore.open(
          join(options.data_dir ?? join(dataFolder, 'stores'), domain),
          options.auto_save_ms,
        );
      case 'memory':
        return new MemoryStore(options.max_bytes);
    }
  }
}
