import { resolve } from 'node:path';
import { messageOf, VERSION, type Config } from '@runnel/contracts';
import { Broker, refuseBesideOlderRelease } from '@runnel/event-log';
import {
  adaptersWith,
  createLogger,
  harmless,
  loadExtensions,
  requireUsableStores,
  settingWarnings,
  withConfigOptions,
  type Environment,
} from '@runnel/host';
import { Database } from '@runnel/projections';
import { isOffline } from '@runnel/providers';
import { DataFolder, findRunning, loadSettings } from '@runnel/server';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { checkHealth } from '../doctor/check-health';
import { checkDisk, checkOutsideConsumers, checkRoom } from '../doctor/check-room';
import {
  checkConsumers,
  checkDatabase,
  checkFlush,
  checkLog,
  checkProviders,
  checkUserTokens,
  failed,
  ok,
  warning,
  type Finding,
} from '../doctor/checks';
import { tryProvider } from '../doctor/trial-call';
import { print, printJson, type Printing } from '../output';

interface DoctorOptions extends Printing {
  data: string;
  config?: string;
  model?: string;
  natsMonitor?: string;
  call?: boolean;
  needsKeys?: boolean;
}

export function addDoctor(program: Command): void {
  withConfigOptions(program.command('doctor'))
    .description(
      'check versions, connections, flushing, room, consumers and providers; exits with 1 if one fails',
    )
    .addOption(dataOption())
    .option('--nats-monitor <url>', "your own NATS's monitoring port, to check that it flushes")
    .option('--call', 'make one small tool round trip with each provider, which costs a little')
    .option('--json', 'print JSON')
    .action(async (given: DoctorOptions) => {
      const running = await findRunning(given.data);
      // The running instance has its providers' keys, so this shell needs them only to make calls.
      const options = {
        ...running?.started_with,
        ...given,
        needsKeys: !running || given.call === true,
      };
      const isOwnFile = given.config !== undefined || !running?.started_with.config;
      const settings = await checkConfiguration(options, process.env);
      const findings = [
        ok('runnel', `version ${VERSION} on Node ${process.versions.node}`),
        ...(isOwnFile ? settings : settings.map(asUnreadable)),
        ...(running ? await checkHealth(running) : []),
        ...(await checkServers(options, process.env)),
      ];
      const lines = findings.map(
        ({ check, status, detail, cure }) =>
          `${status.padEnd(8)} ${check}: ${detail}${cure ? `\n         Cure: ${cure}` : ''}`,
      );
      if (options.json) printJson({ findings });
      else print(harmless(lines.join('\n')));
      if (findings.some(({ status }) => status === 'failed')) process.exitCode = 1;
    });
}

/** The file of a running instance has worked, so what is missing here is this shell's lack. */
function asUnreadable(finding: Finding): Finding {
  return finding.check === 'configuration'
    ? warning(finding.check, finding.detail, 'run this with the variables that "runnel up" has')
    : finding;
}

async function checkConfiguration(options: DoctorOptions, env: Environment): Promise<Finding[]> {
  try {
    const settings = loadSettings({ env, ...options });
    const extensions = await loadExtensions(settings.get());
    settings.useModels(extensions);
    const config = settings.get();
    requireUsableStores(config.stores, adaptersWith(extensions), false);
    const tried = options.call
      ? Object.entries(config.providers).filter(([, one]) => !isOffline(one))
      : [];
    const calls = await Promise.all(
      tried.map(([id, one]) => tryProvider(config, id, one, extensions.models?.[id])),
    );
    return [
      ...checkProviders(config),
      ...calls,
      checkUserTokens(config),
      ...settingWarnings(config).map((text) =>
        warning('settings', text, 'correct that, unless it is meant'),
      ),
    ];
  } catch (error) {
    return [
      failed(
        'configuration',
        messageOf(error),
        'correct that; "runnel config" then shows every setting',
      ),
    ];
  }
}

/** A configuration that cannot be read is a finding of its own. */
function configOf(options: DoctorOptions, env: Environment): Config | undefined {
  try {
    return loadSettings({ env, ...options }).get();
  } catch {
    return undefined;
  }
}

async function checkServers(options: DoctorOptions, env: Environment): Promise<Finding[]> {
  const { data, natsMonitor } = options;
  const running = await findRunning(data);
  const natsUrl = env.NATS_URL ?? running?.nats_url;
  const databaseUrl = env.DATABASE_URL ?? running?.database_url;
  if (!natsUrl || !databaseUrl)
    return [
      failed(
        'instance',
        `nothing is running on ${data}`,
        'start it with "runnel up", or set NATS_URL and DATABASE_URL',
      ),
      ...checkDisk(data),
    ];

  const database = new Database(
    databaseUrl,
    databaseUrl === running?.database_url
      ? running.schema_prefix
      : configOf(options, env)?.database.schema_prefix,
  );
  const broker = await Broker.connect(natsUrl, 'runnel-doctor', createLogger('silent')).catch(
    messageOf,
  );
  try {
    const postgres = await checkDatabase(database);
    if (typeof broker === 'string')
      return [failed('nats', broker, 'start it, or correct NATS_URL'), postgres];
    const older = await refuseBesideOlderRelease(broker).catch(messageOf);
    if (older) return [failed('release', older, 'stop those, and start this version')];
    const log = await checkLog(broker);
    const embedded =
      running?.pids.nats && natsUrl === running.nats_url
        ? new DataFolder(data).read('nats/nats.conf')
        : undefined;
    const consumers =
      log.status === 'failed' || postgres.status === 'failed'
        ? []
        : await checkConsumers(database, broker);
    const limits = {
      maxBytes:
        (natsUrl === running?.nats_url ? running.log_max_bytes : undefined) ??
        configOf(options, env)?.log.max_bytes,
      folder: embedded ? resolve(data, 'nats') : env.RUNNEL_NATS_FOLDER,
    };
    const room =
      log.status === 'failed'
        ? []
        : [await checkRoom(broker, limits), ...(await checkOutsideConsumers(broker))];
    return [log, await checkFlush(embedded, natsMonitor), ...room, postgres, ...consumers];
  } finally {
    await Promise.all([database.close(), typeof broker === 'string' || broker.close()]);
  }
}
