import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { postgresHome, signal, startPostgres } from '@runnel/embedded';
import pg from 'pg';

/** Makes a data folder with a copy of an empty database, which is several times quicker than `initdb`. Gives its id. */
export async function seedDataFolder(folder) {
  const { RUNNEL_POSTGRES_BIN, RUNNEL_TEST_DATABASE } = process.env;
  const id = randomUUID();
  mkdirSync(folder, { recursive: true, mode: 0o711 });
  // Without this file, another start as root would clear the database away as abandoned.
  const identity = { id, nats_password: `r${id.replaceAll('-', '')}`, postgres_password: 'test' };
  writeFileSync(join(folder, 'instance.json'), JSON.stringify(identity), { mode: 0o600 });
  if (RUNNEL_TEST_DATABASE) {
    const home = await postgresHome(realpathSync(folder), id, RUNNEL_POSTGRES_BIN);
    await promisify(execFile)('cp', ['-Rp', RUNNEL_TEST_DATABASE, home.folder]);
  }
  return id;
}

export async function startTestPostgres(dataFolder, options) {
  const instanceId = await seedDataFolder(dataFolder);
  return startPostgres({
    dataFolder: realpathSync(dataFolder),
    instanceId,
    password: 'test',
    durable: false,
    bin: process.env.RUNNEL_POSTGRES_BIN,
    ...options,
  });
}

/** Leaves an empty database in `folder` for others to copy, and gives its path. */
export async function makeEmptyDatabase(folder) {
  await (await startTestPostgres(folder)).process.stop();
  const { id } = JSON.parse(readFileSync(join(folder, 'instance.json'), 'utf8'));
  const home = await postgresHome(realpathSync(folder), id, process.env.RUNNEL_POSTGRES_BIN);
  return join(home.folder, 'data');
}

/** Freezes Postgres, its connections included, and gives the function that thaws it. */
export function freezePostgres(pid) {
  process.kill(pid, 'SIGSTOP');
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')
    .trim()
    .split(' ')
    .map(Number);
  for (const child of children) signal(child, 'SIGSTOP');
  return () => [...children, pid].forEach((one) => signal(one, 'SIGCONT'));
}

export async function query(url, text, values) {
  const client = new pg.Client({ connectionString: url });
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}
