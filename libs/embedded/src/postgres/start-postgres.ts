import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { chown, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { StartupError } from '@runnel/contracts';
import type { EmbeddedServer } from '../nats/start-nats';
import { freePort, LOOPBACK, stopLeftover } from '../processes';
import { Supervised, type Observer } from '../supervised';
import { postgresHome, type PostgresHome } from './postgres-home';

export interface PostgresOptions {
  dataFolder: string;
  instanceId: string;
  password: string;
  /** False for data that is thrown away. */
  durable: boolean;
  /** The `bin` folder of an installed Postgres, to run in place of the packaged one. */
  bin?: string;
  preferredPort?: number;
  observer?: Observer;
}

const USER = 'runnel';

const SETTINGS = {
  listen_addresses: LOOPBACK,
  unix_socket_directories: '',
  shared_buffers: '16MB',
  wal_buffers: '4MB',
  dynamic_shared_memory_type: 'mmap',
  // Rows and their checkpoint are lost together or not at all, and the log has them both.
  synchronous_commit: 'off',
  wal_level: 'minimal',
  max_wal_senders: 0,
  max_logical_replication_workers: 0,
  io_method: 'sync',
  jit: 'off',
};

export async function startPostgres(options: PostgresOptions): Promise<EmbeddedServer> {
  const { password, durable, observer } = options;
  const home = await postgresHome(options.dataFolder, options.instanceId, options.bin);
  const data = join(home.folder, 'data');
  const pidFile = join(data, 'postmaster.pid');
  const clearWay = async (): Promise<void> => {
    await stopLeftover(pidFile, data, 'SIGQUIT');
    // Postgres would take a reused or unreaped id in this file for a live server.
    await rm(pidFile, { force: true });
    if (!existsSync(join(data, 'PG_VERSION'))) await initialise(home, data, password, durable);
  };
  await clearWay();
  const port = await freePort(options.preferredPort);
  const settings = Object.entries({ ...SETTINGS, port, fsync: durable ? 'on' : 'off' });
  const server = new Supervised(
    {
      name: 'postgres',
      command: join(home.bin, 'postgres'),
      args: ['-D', data, ...settings.flatMap(([name, value]) => ['-c', `${name}=${value}`])],
      options: { ...home.user, cwd: home.folder, env: { LC_ALL: 'C' } },
      ready: /ready to accept connections/,
      stopSignal: 'SIGINT',
      beforeStart: clearWay,
    },
    observer,
  );
  return {
    url: `postgres://${USER}:${password}@${LOOPBACK}:${port}/postgres`,
    port,
    process: await server.start(),
  };
}

async function initialise(
  home: PostgresHome,
  data: string,
  password: string,
  durable: boolean,
): Promise<void> {
  // Made aside and then renamed, so that a start that is killed leaves no half-made database.
  const scratch = `${data}-${process.pid}`;
  const passwordFile = join(home.folder, 'password');
  await rm(scratch, { recursive: true, force: true });
  await writeFile(passwordFile, password, { mode: 0o600 });
  if (home.user) await chown(passwordFile, home.user.uid, home.user.gid);
  const args = [
    ...[
      '--pgdata',
      scratch,
      '--username',
      USER,
      '--pwfile',
      passwordFile,
      '--auth',
      'scram-sha-256',
    ],
    // The built-in C.UTF-8 knows the letters of every script, and needs no locale of the system's.
    ...[
      '--encoding',
      'UTF8',
      '--locale',
      'C',
      '--locale-provider',
      'builtin',
      '--builtin-locale',
      'C.UTF-8',
    ],
    ...(durable ? [] : ['--no-sync']),
  ];
  try {
    await promisify(execFile)(join(home.bin, 'initdb'), args, {
      ...home.user,
      cwd: home.folder,
      env: { LC_ALL: 'C' },
    });
  } catch (error) {
    const { stderr = '', message } = error as Error & { stderr?: string };
    const cure = stderr.includes('shared libraries') ? '. Reinstall without --ignore-scripts' : '';
    throw new StartupError(
      `cannot create the database: ${stderr.trim().split('\n')[0] ?? message}${cure}`,
    );
  } finally {
    await rm(passwordFile, { force: true });
  }
  await rm(data, { recursive: true, force: true });
  await rename(scratch, data);
}
