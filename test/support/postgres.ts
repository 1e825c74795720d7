import { readFileSync } from 'node:fs';
import { signal } from '@runnel/embedded';
import pg from 'pg';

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
