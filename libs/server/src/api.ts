import type { Client } from '@runnel/client';
import type {
  Config,
  ConfigInput,
  ConfigPatch,
  Extensions,
  Setting,
  StoreBackend,
  StoreSetting,
} from '@runnel/contracts';

/** The flags of `runnel up`, the settings, and the application's extensions. */
export interface RunnelOptions<
  Inputs = Record<string, Record<string, unknown>>,
> extends Extensions<Inputs> {
  /** 8470 by default. 0 picks a free one. */
  port?: number;
  /** 8471 by default. 0 picks a free one. */
  grpcPort?: number;
  /** 127.0.0.1 by default. */
  host?: string;
  /** The embedded NATS's port. By default the last one used. */
  natsPort?: number;
  /** The data folder; else `RUNNEL_DATA`, else `.runnel`. */
  data?: string;
  /** Keeps nothing. */
  ephemeral?: boolean;
  /** Runs each service as its own process. Settings and extensions must then come from files. */
  split?: boolean;
  /** Such as `anthropic/claude-sonnet-4-6`. */
  model?: string;
  /** What `runnel.yaml` would hold, or the path of such a file. */
  config?: ConfigInput | string;
}

export interface RunnelSettings {
  /** The operator's settings, with any override that the caller is in. */
  get(): Config;
  /** Each value with the layer that it comes from, and no secret. */
  explain(): Setting[];
  /** Changes settings for `work`, and for the requests and runs that it makes through `runnel.client`. */
  override<Result>(patch: ConfigPatch, work: () => Result): Result;
}

/** One domain's bytes, by key. */
export interface RunnelStore extends Required<Omit<StoreBackend, 'close'>> {
  put(key: string, value: Uint8Array): Promise<void>;
  /** Says whether the value was written. */
  putIfAbsent(key: string, value: Uint8Array): Promise<boolean>;
  /** Adds to a counter as one step, and gives the new count. One that would pass `threshold` becomes `resetTo`. */
  increment(
    key: string,
    options?: { by?: number; bound?: { threshold: number; resetTo: number } },
  ): Promise<number>;
}

export interface RunnelStores {
  /** Ask each time, since a domain can be given another adapter. */
  get(domain: string): Promise<RunnelStore>;
  describe(domain: string): { adapter: string; options: Record<string, unknown> };
  /** What the former adapter holds is not moved. */
  configure(domain: string, setting: StoreSetting): Promise<void>;
  /** Goes back to JetStream. */
  reset(domain: string): Promise<void>;
}

/** A running Runnel. */
export interface Runnel {
  url: string;
  /** Where streams and the other clients' protocols are served. It differs from `url` only with `split`. */
  gatewayUrl: string;
  /** The gRPC address, as `host:port`. */
  grpc: string;
  /** An operator's key. */
  apiKey: string;
  /** A client with that key. */
  client: Client;
  settings: RunnelSettings;
  stores: RunnelStores;
  /** Stops the services and the servers. It may be called more than once. */
  stop(): Promise<void>;
}
