import { Cancellation, Commands } from '@runnel/commands';
import { StartupError } from '@runnel/contracts';
import { Artifacts, Broker, ensureStreams, EventLog, JetStreamStore } from '@runnel/event-log';
import { Database, sessionSnapshots } from '@runnel/read-models';
import { Authenticator } from '../auth/authenticator';
import { RateLimit } from '../auth/rate-limit';
import { Tokens } from '../auth/tokens';
import type { Environment } from '../config/config-file';
import type { Settings } from '../config/settings';
import { Keyring } from '../secrets/keyring';
import { Streams } from '../streaming/streams';
import { createLogger, type Logger } from '../telemetry/logger';
import { Metrics } from '../telemetry/metrics';
import { Lifecycle } from './lifecycle';

/** What a service may ask Nest for, each by its class. */
export interface Parts {
  settings: Settings;
  keyring: Keyring;
  broker: Broker;
  log: EventLog;
  commands: Commands;
  cancellation: Cancellation;
  database: Database;
  tokens: Tokens;
  authenticator: Authenticator;
  rateLimit: RateLimit;
  streams: Streams;
  metrics: Metrics;
  lifecycle: Lifecycle;
}

/** The connections and caches that the services of one process share. */
export interface Platform {
  parts: Parts;
  logger: Logger;
  exportsTraces: boolean;
  close(): Promise<void>;
}

export function requireVariable(env: Environment, name: string): string {
  const value = env[name]?.trim();
  if (!value)
    throw new StartupError(`${name} is not set; "runnel up" starts embedded servers instead`);
  return value;
}

export async function openPlatform(
  name: string,
  settings: Settings,
  env: Environment,
): Promise<Platform> {
  const config = settings.get();
  const keyring = Keyring.fromEnvironment(env);
  const natsUrl = requireVariable(env, 'NATS_URL');
  const database = new Database(requireVariable(env, 'DATABASE_URL'));
  const logger = createLogger(config.log_level);
  // The SDK is large, so it is loaded only when there is somewhere to send spans.
  const stopTraces = namesTraceEndpoint(env)
    ? (await import('../telemetry/trace-export')).startTraceExport(env)
    : undefined;

  const broker = await Broker.connect(natsUrl, `runnel-${name}`, logger);
  await ensureStreams(broker, config.log.replicas);
  const store = await JetStreamStore.open(broker, 'artifacts', {
    storage: 'file',
    replicas: config.log.replicas,
  });
  const log = new EventLog(broker, new Artifacts(() => Promise.resolve(store)), {
    cacheBytes: config.log.cache_bytes,
    snapshots: sessionSnapshots(database),
  });
  const commands = new Commands(log);
  const tokens = await Tokens.from(keyring);
  const metrics = new Metrics();
  const lifecycle = new Lifecycle();
  lifecycle.addCheck('nats', () => (broker.connected ? undefined : 'it is not connected'));

  const parts = {
    settings,
    keyring,
    broker,
    log,
    commands,
    cancellation: new Cancellation(log, commands, config.executor.cancel_grace_ms),
    database,
    tokens,
    authenticator: new Authenticator(log, tokens),
    rateLimit: new RateLimit(config.limits.commands_per_second),
    streams: new Streams(log, settings, metrics),
    metrics,
    lifecycle,
  };
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    log.close();
    const patience = new Promise((resolve) => setTimeout(resolve, 2000).unref());
    const flushed = Promise.race([stopTraces?.().catch(() => undefined), patience]);
    await Promise.all([broker.close(), database.close(), flushed]);
  };
  return {
    parts,
    logger,
    exportsTraces: stopTraces !== undefined,
    close: () => (closing ??= close()),
  };
}

function namesTraceEndpoint(env: Environment): boolean {
  const named = [env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT, env.OTEL_EXPORTER_OTLP_ENDPOINT].some(
    Boolean,
  );
  return named && env.OTEL_SDK_DISABLED !== 'true' && env.OTEL_TRACES_EXPORTER !== 'none';
}
