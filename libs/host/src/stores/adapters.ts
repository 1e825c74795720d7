import { join } from 'node:path';
import {
  StartupError,
  STORE_OPTIONS,
  type Extensions,
  type JsonObject,
  type StoreAdapter,
  type StoreBackend,
  type StoreSetting,
} from '@runnel/contracts';
import { FileStore, JetStreamStore, MemoryStore, type Broker } from '@runnel/event-log';

/** What the built-in adapters need of their process. */
export interface StoreHost {
  broker: Broker;
  replicas: number;
  dataFolder: string;
}

type Adapter<Options = JsonObject> = Omit<StoreAdapter<Options>, 'open'> & {
  open(domain: string, options: Options, host: StoreHost): StoreBackend | Promise<StoreBackend>;
};
export type Adapters = Record<string, Adapter>;

const adapter = <Options extends JsonObject>(definition: Adapter<Options>): Adapter => definition;

export const BUILT_IN_ADAPTERS: Adapters = {
  jetstream: adapter({
    shared: true,
    options: STORE_OPTIONS.jetstream,
    open: (domain, options, { broker, replicas }) =>
      JetStreamStore.open(broker, domain, { ...options, replicas }),
  }),
  file: adapter({
    options: STORE_OPTIONS.file,
    open: (domain, { data_dir, auto_save_ms }, { dataFolder }) =>
      FileStore.open(join(data_dir ?? join(dataFolder, 'stores'), domain), auto_save_ms),
  }),
  memory: adapter({
    options: STORE_OPTIONS.memory,
    open: (_domain, { max_bytes }) => new MemoryStore(max_bytes),
  }),
};

/** The built-in adapters and an application's own, in one table. */
export function adaptersWith({ storeAdapters = {} }: Extensions): Adapters {
  const adapters = { ...BUILT_IN_ADAPTERS };
  for (const [name, own] of Object.entries(storeAdapters)) {
    if (Object.hasOwn(adapters, name))
      throw new StartupError(
        `storeAdapters.${name} has the name of a built-in adapter; choose another`,
      );
    adapters[name] = {
      shared: own.shared,
      options: own.options,
      open: (domain, options) => own.open(domain, options),
    };
  }
  return adapters;
}

/** Whether a domain is kept by an adapter that only extensions can bring. */
export function needsOwnAdapter(settings: Record<string, StoreSetting>): boolean {
  return Object.values(settings).some(
    ({ adapter: name = 'jetstream' }) => !Object.hasOwn(BUILT_IN_ADAPTERS, name),
  );
}
