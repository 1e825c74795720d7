import { Cancellation, Commands, Erasure } from '@runnel/commands';
import { StartupError } from '@runnel/contracts';
import { Artifacts, Broker, ensureStreams, EventLog } from '@runnel/event-log';
import { McpServers } from '@runnel/tools';
import { priceCall } from '../billing/prices';
import { DEFAULT_DATA_FOLDER } from '../config/settings';
import { Uploads } from '../http/uploads';
import { HealthBook } from '../providers/health-book';
import { RunRequests } from '../runs/run-requests';
import { Vault } from '../secrets/vault';
import { Stores } from '../stores/stores';
import {
  AuditQueries,
  BillingQueries,
  Database,
  HistoryQueries,
  MemoryQueries,
  projectedEvents,
} from '@runnel/read-models';
import { Refusals } from '../auth/refusals';
import { Funding } from '../billing/funding';
import { Authenticator } from '../auth/authenticator';
import { RateLimit } from '../auth/rate-limit';
import { Tokens } from '../auth/tokens';
import type { Environment } from '../config/config-file';
import type { Settings } from '../config/settings';
import { Keyring } from '../secrets/keyring';
import { Streams } from '../streaming/streams';
import { createLogger, type Logger } from '../telemetry/logger';
import { Metrics } from '../telemetry/metrics';
import { RecentMeasures } from '../telemetry/recent-measures';
import { TextWork } from '../workers/text-work';
import { Lifecycle } from './lifecycle';
import { waitAtMost } from './waiting';

/** What a service may ask Nest for, each by its class. */
export interface Parts {
  settings: Settings;
  keyring: Keyring;
  broker: Broker;
  log: EventLog;
  commands: Commands;
  cancellation: Cancellation;
  erasure: Erasure;
  funding: Funding;
  refusals: Refusals;
  historyQueries: HistoryQueries;
  memoryQueries: MemoryQueries;
  billingQueries: BillingQueries;
  auditQueries: AuditQueries;
  database: Database;
  tokens: Tokens;
  authenticator: Authenticator;
  rateLimit: RateLimit;
  uploads: Uploads;
  text: TextWork;
  streams: Streams;
  metrics: Metrics;
  recentMeasures: RecentMeasures;
  lifecycle: Lifecycle;
  stores: Stores;
  vault: Vault;
  mcp: McpServers;
  health: HealthBook;
  runRequests: RunRequests;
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
  const database = new Database(
    requireVariable(env, 'DATABASE_URL'),
    config.database.schema_prefix,
  );
  const logger = createLogger(config.log_level);
  // The SDK is large, so it is loaded only when there is somewhere to send spans.
  const stopTraces = namesTraceEndpoint(env)
    ? (await import('../telemetry/trace-export')).startTraceExport(env)
    : undefined;

  const broker = await Broker.connect(natsUrl, `runnel-${name}`, logger);
  await ensureStreams(broker, config.log.replicas);
  const stores = new Stores(broker, config.stores, {
    replicas: config.log.replicas,
    dataFolder: env.RUNNEL_DATA ?? DEFAULT_DATA_FOLDER,
  });
  const vault = new Vault(keyring, () => stores.get('keys'));
  const mcp = new McpServers(config.mcp_servers);
  const log = new EventLog(broker, new Artifacts(() => stores.get('artifacts')), {
    cacheBytes: config.log.cache_bytes,
    projected: projectedEvents(database),
  });
  const commands = new Commands(log);
  const cancellation = new Cancellation(log, commands, config.executor.cancel_grace_ms, (call) =>
    priceCall(config, call),
  );
  const tokens = new Tokens(keyring);
  const authenticator = new Authenticator(log, tokens, settings);
  const text = new TextWork();
  const metrics = new Metrics();
  const lifecycle = new Lifecycle();
  lifecycle.addCheck('nats', () => (broker.connected ? undefined : 'it is not connected'));

  const parts = {
    settings,
    keyring,
    broker,
    log,
    commands,
    cancellation,
    erasure: new Erasure(commands, cancellation),
    funding: new Funding(log, commands),
    refusals: new Refusals(broker),
    historyQueries: new HistoryQueries(database, broker),
    memoryQueries: new MemoryQueries(database, broker),
    billingQueries: new BillingQueries(database, broker),
    auditQueries: new AuditQueries(database, broker),
    database,
    tokens,
    authenticator,
    uploads: new Uploads(authenticator, config.limits.body_bytes),
    text,
    rateLimit: new RateLimit(config.limits.commands_per_second),
    streams: new Streams(log, settings, metrics),
    metrics,
    recentMeasures: new RecentMeasures(broker, metrics),
    lifecycle,
    stores,
    vault,
    mcp,
    health: new HealthBook(() => stores.get('routing'), logger),
    runRequests: new RunRequests(settings, mcp, text),
  };
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    log.close();
    parts.recentMeasures.close();
    await Promise.all([stores.close(), mcp.close(), text.close()]);
    const flushed = waitAtMost(2000, stopTraces?.());
    await Promise.all([broker.close(), database.close(), flushed]);
  };
  return {
    parts,
    logger,
    exportsTraces: stopTraces !== undefined,
    close: () => (closing ??= close()),
  };
}

/** While former secrets are named, each start moves the data keys over to the current one. */
export async function finishRotation({
  parts: { keyring, vault },
  logger,
}: Platform): Promise<void> {
  if (!keyring.isRotating) return;
  const { rewrapped, unreadable } = await vault.rewrap();
  if (unreadable.length > 0)
    logger.error({ tenants: unreadable }, 'no known secret opens the data keys of these tenants');
  else
    logger.info(
      { rewrapped },
      'every data key is under RUNNEL_SECRET, so RUNNEL_PREVIOUS_SECRETS can go',
    );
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
