import { messageOf, StartupError } from '@runnel/contracts';
import { endOfLog } from '@runnel/event-log';
import { hostServices, newSecret, openPlatform, requireVariable, Settings } from '@runnel/platform';
import { emptyProjections, SCHEMAS } from '@runnel/read-models';
import type { Command } from 'commander';
import { followCatchUp } from '../catch-up';
import { dataOption } from '../connect';
import { reachServers, type ServerOptions } from '../instance/reach-servers';
import { print, type Printing } from '../output';
import { withProgress } from '../progress';
import { loadService } from '../services';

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
  // With the services running, this process signs nothing, and needs neither their secret nor their file.
  const env = servers.hasServices
    ? {
        RUNNEL_SECRET: newSecret(),
        NATS_URL: servers.env.NATS_URL,
        DATABASE_URL: servers.env.DATABASE_URL,
      }
    : servers.env;
  const platform = await openPlatform(
    'rebuild',
    servers.hasServices
      ? new Settings({ database: { schema_prefix: servers.schemaPrefix } })
      : Settings.load({ env, ...options }),
    env,
  );
  cleanups.defer(() => platform.close());
  const { database, broker } = platform.parts;
  const startedAt = performance.now();
  await emptyProjections(database, requireVariable(env, 'DATABASE_URL')).catch((error: unknown) => {
    throw new StartupError(
      `cannot empty the projections, and nothing was changed: ${[messageOf(error), (error as { detail?: string }).detail].filter(Boolean).join('. ')}`,
    );
  });
  if (!servers.hasServices) {
    // A second replica of a projection is harmless, so it does not matter whether others run.
    const hosted = await hostServices(platform, await Promise.all(SCHEMAS.map(loadService)), {
      host: '127.0.0.1',
      port: 0,
      grpcPort: 0,
    });
    cleanups.defer(() => hosted.stop());
  }
  const events = await endOfLog(broker);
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
