import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, StartupError } from '@runnel/contracts';
import { endOfLog, type Broker } from '@runnel/event-log';
import { hostServices, newSecret, openPlatform, requireVariable, Settings } from '@runnel/platform';
import { dropProjections, SCHEMAS, stateOf, type Database } from '@runnel/read-models';
import { SingleBar } from 'cli-progress';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { reachServers, type ServerOptions } from '../instance/reach-servers';
import { print, type Printing } from '../output';
import { loadService } from '../services';

const STALL_MS = 60_000;

export function addRebuild(program: Command): void {
  program
    .command('rebuild')
    .description(
      'drop every projection and replay the log; runs go on meanwhile, and lists answer 503',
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
    servers.hasServices ? new Settings() : Settings.load({ env, ...options }),
    env,
  );
  cleanups.defer(() => platform.close());
  const { database, broker } = platform.parts;
  const startedAt = performance.now();
  await dropProjections(database, requireVariable(env, 'DATABASE_URL')).catch((error: unknown) => {
    throw new StartupError(`cannot drop the projections: ${messageOf(error)}`);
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
  const { events, parked } = await follow(database, broker, options);
  const seconds = Math.round(performance.now() - startedAt) / 1000;
  print(
    options.json
      ? JSON.stringify({ events, parked, seconds })
      : `Rebuilt from ${events} events in ${seconds} s${parked > 0 ? `; ${parked} could not be applied, and are parked` : ''}.`,
  );
}

/** Shows the slowest projection's progress, until each has reached where the log ended at the start. */
async function follow(
  database: Database,
  broker: Broker,
  { json }: Printing,
): Promise<{ events: number; parked: number }> {
  const events = await endOfLog(broker);
  const bar = new SingleBar({
    format: 'Rebuilding {bar} {percentage}% ({value}/{total})',
    noTTYOutput: !json,
    stream: process.stderr,
  });
  bar.start(events, 0);
  try {
    for (let [progress, movedAt] = [-1, performance.now()]; ;) {
      await sleep(100);
      const states = await Promise.all(
        SCHEMAS.map(async (schema) => ({
          schema,
          position: -1,
          parked: 0,
          ...(await stateOf(database, schema)),
        })),
      );
      const behind = states.filter(({ position }) => position < events);
      bar.update(Math.max(0, Math.min(events, ...behind.map(({ position }) => position))));
      if (behind.length === 0)
        return { events, parked: states.reduce((sum, { parked }) => sum + parked, 0) };
      const total = states.reduce((sum, { position }) => sum + position, 0);
      if (total !== progress) [progress, movedAt] = [total, performance.now()];
      if (performance.now() - movedAt > STALL_MS) {
        throw new StartupError(
          `the ${behind[0]?.schema} service has made no progress for a minute; see its log, or "runnel doctor"`,
        );
      }
    }
  } finally {
    bar.stop();
  }
}
