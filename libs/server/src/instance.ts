import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Keyring, Tenants, TenantsModule } from '@runnel/access';
import { messageOf, StartupError, type ConfigInput, type Extensions } from '@runnel/contracts';
import { clearAbandoned, tryPort, type Observer, type Supervised } from '@runnel/embedded';
import { diskOf, diskReserve, endOfLog, sizeText } from '@runnel/event-log';
import {
  adaptersWith,
  createLogger,
  forgetfulStores,
  Host,
  hostServices,
  listenFailure,
  loadExtensions,
  outliveStrayRejections,
  requireUsableStores,
  settingWarnings,
  withModule,
  type Environment,
  type ServeOptions,
  type Service,
} from '@runnel/host';
import { Database } from '@runnel/projections';
import { slowestPosition, type Backfill } from './catch-up';
import { instanceSecret, operatorKey } from './credentials';
import { DataFolder } from './data-folder';
import { loadSettings } from './load-settings';
import { lock } from './lock';
import { RUNNING_FILE, type Addresses, type Running } from './running';
import { startServers } from './servers';
import { loadService, SERVICE_NAMES } from './services';
import { startSplit } from './split';

export interface UpOptions extends Omit<ServeOptions, 'config'> {
  /** The settings, or their file. */
  config?: string | ConfigInput;
  /** The extensions that a program gives in code. */
  extensions?: Extensions;
  data: string;
  ephemeral?: boolean;
  /** Set by the command line. Inside an application, the process's flags and errors are the application's. */
  ownsProcess?: boolean;
  split?: boolean;
  /** For one command that reads. It calls no model and no webhook, so it needs no provider's key. */
  onlyReads?: boolean;
  /** The instance stops when one command is done. */
  isForOneCommand?: boolean;
  natsPort?: number;
}

/** The projections make up for fewer events than this before anyone could notice. */
const FAR_BEHIND = 10_000;
const CALLERS = ['run-executor', 'webhooks'];
const BYTES_TO_START = 1024 * 1024;

/** A whole Runnel on this machine: its servers, its services and its data folder. */
export class Instance {
  /** Things worth telling the operator once it is up. */
  readonly notices: string[] = [];
  /** Set if Postgres was far behind the log at the start, as after a restore. */
  backfill: Backfill | undefined;
  /** This process's settings and connections, once it is up. */
  host: Host | undefined;
  private readonly cleanups = new AsyncDisposableStack();
  private readonly children = new Map<string, Supervised>();
  private report: (() => Running) | undefined;

  /** A start that fails stops whatever it had started. */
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
    const hasExtensions = options.extensions?.storeAdapters ? true : undefined;
    const needsKeys = !options.onlyReads;
    const settings = loadSettings({ ...options, env: given, data, hasExtensions, needsKeys });
    const extensions = await loadExtensions(settings.get(), options.extensions);
    settings.useModels(extensions);
    requireUsableStores(settings.get().stores, adaptersWith(extensions), options.split ?? false);
    const configFile = typeof options.config === 'string' ? options.config : undefined;
    const folder = await this.openFolder({ ...options, data });
    await checkPorts(options);
    const { secret, notice } = instanceSecret(folder, given, options.isForOneCommand);
    if (notice && !options.ephemeral) this.notices.push(notice);
    if (!options.ephemeral) this.notices.push(...forgetfulStores(settings.get().stores));
    this.notices.push(...settingWarnings(settings.get()));
    const env = { ...given, RUNNEL_SECRET: secret, RUNNEL_DATA: folder.path };
    Keyring.fromEnvironment(env);

    const logger = createLogger(settings.get().log_level);
    const observer: Observer = {
      onChange: (child, message) => {
        logger.warn({ child }, message);
        try {
          this.report?.();
        } catch (error) {
          // A full disk must not end the process that is to heal it.
          logger.warn({}, messageOf(error));
        }
      },
    };
    const servers = this.group();
    // The services' code loads while the servers start.
    const names = SERVICE_NAMES.filter((name) => !(options.onlyReads && CALLERS.includes(name)));
    const loading = Promise.all(options.split ? [] : names.map(loadService));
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
    Object.assign(env, urls, !given.NATS_URL && { RUNNEL_NATS_FOLDER: join(folder.path, 'nats') });

    const host = await Host.open('up', { settings, env, extensions });
    this.host = host;
    if (options.ownsProcess) outliveStrayRejections(host);
    this.cleanups.defer(() => host.close());
    const database = new Database(urls.DATABASE_URL, settings.get().database.schema_prefix);
    this.cleanups.defer(() => database.close());
    const [through, reached] = await Promise.all([
      endOfLog(host.broker),
      slowestPosition(database),
    ]);
    if (through > 0 && (reached === 0 || through - reached > FAR_BEHIND))
      this.backfill = { database, through };
    const api_key = await withModule(host, TenantsModule, (app) =>
      operatorKey(folder, app.get(Tenants)),
    );
    const { gateway_url: gatewayUrl, executor, cors } = settings.get();
    const addresses = options.split
      ? await startSplit({
          options: { ...options, config: configFile },
          env,
          nodeFlags: options.ownsProcess
            ? process.execArgv.filter((flag) => !flag.startsWith('--inspect'))
            : [],
          gatewayUrl,
          drainMs: executor.drain_ms,
          origins: cors.origins,
          observer,
          onStarted: this.group(),
        })
      : await this.hostTogether(host, await loading, options);

    this.report = () => {
      const hosted = options.split ? [] : SERVICE_NAMES.map((name) => [name, process.pid] as const);
      const children = [...this.children].map(([name, child]) => [name, child.pid] as const);
      const pids = Object.fromEntries([...children, ...hosted]);
      const running = {
        ...addresses,
        nats_url: urls.NATS_URL,
        database_url: urls.DATABASE_URL,
        schema_prefix: database.schemaPrefix || undefined,
        log_max_bytes: settings.get().log.max_bytes,
        api_key,
        pid: process.pid,
        pids,
        started_with: { config: configFile && resolve(configFile), model: options.model },
      };
      // Another command must not send work to an instance that would do none.
      if (!options.onlyReads) folder.write(RUNNING_FILE, JSON.stringify(running));
      return running;
    };
    return this.report();
  }

  private async openFolder({ data, ephemeral }: UpOptions): Promise<DataFolder> {
    const disk = diskOf(data);
    if (disk && disk.freeBytes < BYTES_TO_START)
      throw new StartupError(
        `the disk under ${data} is full; free at least ${sizeText(diskReserve(disk))} there, and start again`,
      );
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
    host: Host,
    services: Service[],
    options: UpOptions,
  ): Promise<Addresses> {
    const hosted = await hostServices(host, services, options);
    this.cleanups.defer(() => hosted.stop());
    const { url, grpc = '' } = hosted.addresses;
    const service_urls = Object.fromEntries(SERVICE_NAMES.map((name) => [name, url]));
    return {
      url,
      gateway_url: host.settings.get().gateway_url ?? url,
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
