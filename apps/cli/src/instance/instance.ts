import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { clearAbandoned, tryPort, type Observer, type Supervised } from '@runnel/embedded';
import { endOfLog } from '@runnel/event-log';
import {
  createLogger,
  finishRotation,
  forgetfulStores,
  requireShareable,
  hostServices,
  Keyring,
  listenFailure,
  openPlatform,
  Settings,
} from '@runnel/platform';
import type { Environment, Platform, ServeOptions } from '@runnel/platform';
import { slowestPosition, type Backfill } from '../catch-up';
import { loadService, SERVICE_NAMES } from '../services';
import { instanceSecret, operatorKey } from './credentials';
import { DataFolder } from './data-folder';
import { lock } from './lock';
import { RUNNING_FILE, type Addresses, type Running } from './running';
import { startServers } from './servers';
import { startSplit } from './split';

export interface UpOptions extends ServeOptions {
  data: string;
  ephemeral?: boolean;
  split?: boolean;
  natsPort?: number;
}

/** The projections make up for fewer events than this before anyone could notice. */
const FAR_BEHIND = 10_000;

/** A whole Runnel on this machine: its servers, its services and its data folder. */
export class Instance {
  /** Things worth telling the operator once it is up. */
  readonly notices: string[] = [];
  /** Set if Postgres was far behind the log at the start, as after a restore. */
  backfill: Backfill | undefined;
  private readonly cleanups = new AsyncDisposableStack();
  private readonly children = new Map<string, Supervised>();
  private report: (() => Running) | undefined;

  /** Whatever it started is stopped again if it fails. */
  async start(options: UpOptions, env: Environment): Promise<Running> {
    try {
      return await this.bringUp(options, env);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    this.report = undefined;
    await this.cleanups.disposeAsync();
  }

  private async bringUp(options: UpOptions, given: Environment): Promise<Running> {
    const data = options.ephemeral ? join(tmpdir(), `runnel-${randomUUID()}`) : options.data;
    const settings = Settings.load({ env: given, ...options, data });
    if (options.split) requireShareable(settings.get().stores);
    const folder = await this.openFolder({ ...options, data });
    await checkPorts(options);
    const { secret, notice } = instanceSecret(folder, given);
    if (notice && !options.ephemeral) this.notices.push(notice);
    if (!options.ephemeral) this.notices.push(...forgetfulStores(settings.get().stores));
    const env = { ...given, RUNNEL_SECRET: secret, RUNNEL_DATA: folder.path };
    Keyring.fromEnvironment(env);

    const logger = createLogger(settings.get().log_level);
    const observer: Observer = {
      onChange: (child, message) => {
        logger.warn({ child }, message);
        this.report?.();
      },
    };
    const servers = this.group();
    // The services' code loads while the servers start.
    const loading = Promise.all(options.split ? [] : SERVICE_NAMES.map(loadService));
    const urls = await startServers({
      folder,
      env,
      durable: !options.ephemeral,
      flush: settings.get().log.flush,
      natsPort: options.natsPort,
      observer,
      onStarted: (name, server) => {
        servers(name, server.process);
      },
    });
    Object.assign(env, urls);

    const platform = await openPlatform('up', settings, env);
    this.cleanups.defer(() => platform.close());
    await finishRotation(platform);
    const { database, broker } = platform.parts;
    const [through, reached] = await Promise.all([endOfLog(broker), slowestPosition(database)]);
    if (through > 0 && (reached === 0 || through - reached > FAR_BEHIND))
      this.backfill = { database, through };
    const api_key = await operatorKey(folder, platform.parts.commands);
    const { gateway_url: gatewayUrl, executor, cors } = settings.get();
    const addresses = options.split
      ? await startSplit({
          options,
          env,
          gatewayUrl,
          drainMs: executor.drain_ms,
          origins: cors.origins,
          observer,
          onStarted: this.group(),
        })
      : await this.hostTogether(platform, await loading, options);

    this.report = () => {
      const hosted = options.split ? [] : SERVICE_NAMES.map((name) => [name, process.pid] as const);
      const children = [...this.children].map(([name, child]) => [name, child.pid] as const);
      const pids = Object.fromEntries([...children, ...hosted]);
      const running = {
        ...addresses,
        nats_url: urls.NATS_URL,
        database_url: urls.DATABASE_URL,
        schema_prefix: database.schemaPrefix || undefined,
        api_key,
        pid: process.pid,
        pids,
        started_with: { config: options.config && resolve(options.config), model: options.model },
      };
      folder.write(RUNNING_FILE, JSON.stringify(running));
      return running;
    };
    return this.report();
  }

  private async openFolder({ data, ephemeral }: UpOptions): Promise<DataFolder> {
    const folder = DataFolder.create(data);
    this.cleanups.defer(await lock(folder.path));
    const forget = (): void => {
      rmSync(join(folder.path, RUNNING_FILE), { force: true });
    };
    forget();
    this.cleanups.defer(async () => {
      forget();
      if (!ephemeral) return;
      rmSync(folder.path, { recursive: true, force: true });
      if (process.getuid?.() === 0) await clearAbandoned();
    });
    return folder;
  }

  /** Children that are stopped together, before anything that was started earlier. */
  private group(): (name: string, child: Supervised) => void {
    const members: Supervised[] = [];
    this.cleanups.defer(async () => {
      await Promise.all(members.map((child) => child.stop()));
    });
    return (name, child) => {
      members.push(child);
      this.children.set(name, child);
    };
  }

  private async hostTogether(
    platform: Platform,
    services: Parameters<typeof hostServices>[1],
    options: UpOptions,
  ): Promise<Addresses> {
    const hosted = await hostServices(platform, services, options);
    this.cleanups.defer(() => hosted.stop());
    const { url, grpc = '' } = hosted.addresses;
    const service_urls = Object.fromEntries(SERVICE_NAMES.map((name) => [name, url]));
    return {
      url,
      gateway_url: platform.parts.settings.get().gateway_url ?? url,
      grpc,
      service_urls,
    };
  }
}

/** Before anything slow is started. */
async function checkPorts({ host, port, grpcPort, natsPort }: UpOptions): Promise<void> {
  const wanted = [
    { host, port, flag: '--port' },
    { host, port: grpcPort, flag: '--grpc-port' },
    { host: '127.0.0.1', port: natsPort ?? 0, flag: '--nats-port' },
  ];
  for (const one of wanted) {
    await tryPort(one.port, one.host).catch((error: unknown) => {
      throw listenFailure(error, one.host, one.port, one.flag);
    });
  }
}
