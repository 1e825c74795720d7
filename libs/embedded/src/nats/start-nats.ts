import { mkdir, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { freePort, LOOPBACK, stopLeftover } from '../processes';
import { Supervised, type Observer } from '../supervised';
import { NATS_USER, natsAccess, NO_STORE_LIMIT } from './nats-config';
import { restartAfterWriteError } from './write-errors';

export interface NatsOptions {
  binary: string;
  folder: string;
  password: string;
  /** The public key that vouches for outside consumers. */
  issuer: string;
  /** Whether each append is on disk before it is acknowledged. */
  flush: boolean;
  preferredPort?: number;
  /** Further settings, such as those of a cluster. */
  extra?: { jetstream?: object; [setting: string]: unknown };
  observer?: Observer;
}

export interface EmbeddedServer {
  url: string;
  port: number;
  process: Supervised;
}

export async function startNats(options: NatsOptions): Promise<EmbeddedServer> {
  const { binary, folder, password, issuer, flush, extra, observer } = options;
  const configFile = join(folder, 'nats.conf');
  const pidFile = join(folder, 'nats.pid');
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await stopLeftover(pidFile, configFile, 'SIGTERM');
  const port = await freePort(options.preferredPort);
  const config = {
    listen: `${LOOPBACK}:${port}`,
    ...natsAccess(password, issuer),
    ...extra,
    // Paths are relative, since the server's parser does not read every escape that JSON writes.
    pid_file: 'nats.pid',
    jetstream: {
      store_dir: '.',
      max_file_store: NO_STORE_LIMIT,
      ...(flush && { sync_interval: 'always' }),
      ...extra?.jetstream,
    },
  };
  await writeFile(configFile, JSON.stringify(config, null, 2), { mode: 0o600 });
  const onLine = observer && restartAfterWriteError(folder, () => server, observer);
  const server: Supervised = new Supervised(
    {
      name: 'nats',
      command: binary,
      args: ['--config', configFile],
      // NATS shares the machine with the services, and Go's idle threads spin.
      options: {
        cwd: folder,
        // By default Go lets the heap double, and most of it is the index of subjects.
        env: {
          GOGC: '40',
          PATH: process.env.PATH,
          GOMAXPROCS: String(Math.ceil(availableParallelism() / 2)),
        },
      },
      ready: /Server is ready/,
      onLine,
      // It writes its index as it stops, which spares the next start a reading of the whole log.
      stopTimeoutMs: 60_000,
      stopSignal: 'SIGTERM',
    },
    observer,
  );
  return {
    url: `nats://${NATS_USER}:${password}@${LOOPBACK}:${port}`,
    port,
    process: await server.start(),
  };
}
