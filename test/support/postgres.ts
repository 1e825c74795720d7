import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { signal, startPostgres } from '@runnel/embedded';
import pg from 'pg';

export function startTestPostgres(dataFolder, options) {
  const instanceId = randomUUID();
  // Without this file, another start as root would clear the database away as abandoned.
  writeFileSync(join(dataFolder, 'instance.json'), JSON.stringify({ id: instanceId }));
  return startPostgres({
    dataFolder,
    instanceId,
    password: 'test',
    durable: false,
    bin: process.env.RUNNEL_POSTGRES_BIN,
    ...options,
  });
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
