import { existsSync } from 'node:fs';
import { StartupError, VERSION, type Extensions } from '@runnel/contracts';
import { Broker, ensureStreams, refuseBesideOlderRelease, startUpkeep } from '@runnel/event-log';
import type { Environment } from '../config/config-file';
import { DEFAULT_DATA_FOLDER, type Settings } from '../config/settings';
import { adaptersWith } from '../stores/adapters';
import { Stores } from '../stores/stores';
import { createLogger, type Logger } from '../telemetry/logger';
import type { TraceExport } from '../telemetry/trace-export';
import { waitAtMost } from './waiting';

const MIN_SECRET_LENGTH = 32;

export function requireVariable(env: Environment, name: string): string {
  const value = env[name]?.trim();
  if (!value)
    throw new StartupError(`${name} is not set; "runnel up" starts embedded servers instead`);
  return value;
}

export function requireSecret(env: Environment): string {
  const secret = env.RUNNEL_SECRET?.trim();
  if (!secret)
    throw new StartupError(
      'RUNNEL_SECRET is not set; "runnel secret" makes one, and every service needs the same',
    );
  if (secret.length >= MIN_SECRET_LENGTH) return secret;
  throw new StartupError(
    `RUNNEL_SECRET must have at least ${MIN_SECRET_LENGTH} characters; "runnel secret" makes one`,
  );
}

/** A folder on the disk that NATS writes to, whose free space is then watched. */
function natsFolderOf(env: Environment): string | undefined {
  const folder = env.RUNNEL_NATS_FOLDER?.trim();
  if (!folder) return undefined;
  if (existsSync(folder)) return folder;
  throw new StartupError(`RUNNEL_NATS_FOLDER names ${folder}, which does not exist here`);
}

/** What a process is started with. */
export interface HostOptions {
  settings: Settings;
  env: Environment;
  extensions?: Extensions;
}

/** The settings and connections that the services of one process share. It knows no feature. */
export class Host {
  private closing: Promise<void> | undefined;

  private constructor(
    readonly settings: Settings,
    readonly env: Environment,
    readonly extensions: Extensions,
    readonly logger: Logger,
    readonly broker: Broker,
    readonly stores: Stores,
    readonly traces: TraceExport | undefined,
  ) {}

  static async open(name: string, { settings, env, extensions = {} }: HostOptions): Promise<Host> {
    const config = settings.get();
    const natsUrl = requireVariable(env, 'NATS_URL');
    const logger = createLogger(config.log_level);
    // The SDK is large, so it is loaded only when there is somewhere to send spans.
    const traces = namesTraceEndpoint(env)
      ? (await import('../telemetry/trace-export')).startTraceExport(env, logger)
      : undefined;
    const broker = await Broker.connect(natsUrl, `runnel-${name}/${VERSION}`, logger);
    let stores: Stores | undefined;
    try {
      const { replicas, max_bytes: maxBytes } = config.log;
      await refuseBesideOlderRelease(broker);
      await ensureStreams(broker, replicas);
      await startUpkeep(broker, { replicas, maxBytes, folder: natsFolderOf(env) }, logger);
      const dataFolder = env.RUNNEL_DATA ?? DEFAULT_DATA_FOLDER;
      stores = new Stores(
        config.stores,
        { broker, replicas, dataFolder },
        adaptersWith(extensions),
      );
      await stores.openOwn();
      return new Host(settings, env, extensions, logger, broker, stores, traces);
    } catch (error) {
      await stores?.close();
      await broker.close();
      throw error;
    }
  }

  close(): Promise<void> {
    return (this.closing ??= this.stores.close().then(async () => {
      await Promise.all([this.broker.close(), waitAtMost(2000, this.traces?.shutdown())]);
    }));
  }
}

function namesTraceEndpoint(env: Environment): boolean {
  const named = [env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT, env.OTEL_EXPORTER_OTLP_ENDPOINT].some(
    Boolean,
  );
  return (
    named &&
    env.OTEL_SDK_DISABLED?.trim().toLowerCase() !== 'true' &&
    env.OTEL_TRACES_EXPORTER !== 'none'
  );
}
