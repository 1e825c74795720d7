import { purgeBefore, type EventLog } from '@runnel/event-log';
import { sql, type Transaction } from 'kysely';
import { logSubject, type Ref } from '@runnel/contracts';
import type { Database } from './database';
import type { Schema, Tables } from './tables';

const BATCH = 50;

/** Who purges each kind, and who must have read its events first. */
const PURGED = {
  session: { schema: 'projector', after: ['billing', 'audit'] },
  memory: { schema: 'memory', after: ['audit'] },
} as const satisfies Record<string, { schema: Schema; after: Schema[] }>;

type Kind = keyof typeof PURGED;

export function purgesTable(kind: Kind): string {
  return `create table ${PURGED[kind].schema}.purges (position bigint primary key, tenant text not null, id text not null)`;
}

/** Notes a tombstone, and drops whatever of its resource was parked. */
export async function notePurge(
  tx: Transaction<Tables>,
  kind: Kind,
  ref: Ref,
  position: number,
): Promise<void> {
  const { schema } = PURGED[kind];
  await tx
    .insertInto(`${schema}.purges`)
    .values({ ...ref, position })
    .execute();
  await tx
    .deleteFrom(`${schema}.parked`)
    .where(sql<boolean>`starts_with(subject, ${logSubject(kind, ref, '')})`)
    .execute();
}

/** Purges behind the tombstones that billing has settled and audit has sealed. Says if more are due. */
export async function sweepPurges({ db }: Database, log: EventLog, kind: Kind): Promise<boolean> {
  const { schema, after } = PURGED[kind];
  const pending = await db
    .selectFrom(`${schema}.purges`)
    .selectAll()
    .orderBy('position')
    .limit(BATCH)
    .execute();
  if (pending.length === 0) return false;
  const reached = await Promise.all(
    after.map((other) =>
      db.selectFrom(`${other}.checkpoint`).select('position').executeTakeFirstOrThrow(),
    ),
  );
  const due = pending.filter(({ position }) =>
    reached.every((checkpoint) => checkpoint.position >= position),
  );
  for (const { position, ...ref } of due) {
    await purgeBefore(log, kind, ref, position);
    await db.deleteFrom(`${schema}.purges`).where('position', '=', position).execute();
  }
  return due.length === BATCH;
}
