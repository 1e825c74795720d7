import { Keyring } from '@runnel/access';
import { SCHEMAS } from '@runnel/api';
import { messageOf, StartupError } from '@runnel/contracts';
import { endOfLog } from '@runnel/event-log';
import { Host, hostServices, requireVariable, Settings } from '@runnel/host';
import { Database, emptyProjections } from '@runnel/projections';
import {
  followCatchUp,
  loadService,
  maintenanceOptions,
  reachServers,
  type ServerOptions,
  type ServiceName,
} from '@runnel/server';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { print, type Printing } from '../output';
import { withProgress } from '../progress';

export function addRebuild(program: Command): void {
  program
    .command('rebuild')
    .description(
      'empty every projection and replay the log; runs go on meanwhile, and lists answer 503',
    )
    .addOption(dataOption())
    .option('--config <file>', 'the configuration file')
    .option('--json', 'print JSON')
    .action(rebuild);
}

async function rebuild(options: ServerOptions & Printing): Promise<void> {
  await using servers = await reachServers(options, process.env);
  await using cleanups = new AsyncDisposableStack();
  const { env, hasServices, schemaPrefix } = servers;
  // With the services running, this process needs neither their secret nor their file.
  const host = await Host.open(
    'rebuild',
    hasServices
      ? { env, settings: new Settings({ database: { schema_prefix: schemaPrefix } }) }
      : await maintenanceOptions({ env, ...options }),
  );
  cleanups.defer(() => host.close());
  // The audit service will need the secret, so a wrong one is refused before anything is emptied.
  if (!hasServices) Keyring.fromEnvironment(env);
  const url = requireVariable(env, 'DATABASE_URL');
  const database = new Database(url, host.settings.get().database.schema_prefix);
  cleanups.defer(() => database.close());
  const startedAt = performance.now();
  await emptyProjections(database, url, SCHEMAS).catch((error: unknown) => {
    throw new StartupError(
      `cannot empty the projections, and nothing was changed: ${[messageOf(error), (error as { detail?: string }).detail].filter(Boolean).join('. ')}`,
    );
  });
  if (!hasServices) {
    // A second replica of a projection is harmless, so it does not matter whether others run.
    const hosted = await hostServices(
      host,
      await Promise.all(SCHEMAS.map(({ name }) => loadService(name as ServiceName))),
      {
        host: '127.0.0.1',
        port: 0,
        grpcPort: 0,
      },
    );
    cleanups.defer(() => hosted.stop());
  }
  const events = await endOfLog(host.broker);
  const parked = await withProgress('Rebuilding', events, options, (update) =>
    followCatchUp(database, events, update),
  );
  const seconds = Math.round(performance.now() - startedAt) / 1000;
  print(
    options.json
      ? JSON.stringify({ events, parked, seconds })
      : `Rebuilt from ${events} events in ${seconds} s${parked > 0 ? `; ${parked} could not be applied, and are parked` : ''}.`,
  );
}
