import { logSubject, type Ref } from '@runnel/contracts';
import { purgeBefore, type Broker } from '@runnel/event-log';
import { sql } from 'kysely';
import type { Database } from './database';
import type { Tx } from './tables';

const BATCH = 50;

/** How one kind of resource is taken out of the log after its tombstone. */
export interface Purging {
  kind: string;
  /** The schema that notes the tombstones. */
  schema: string;
  /** The projections that must have read the events first. */
  after: string[];
}

export function purgesTable(schema: string): string {
  return `create table ${schema}.purges (position bigint primary key, tenant text not null, id text not null)`;
}

/** Notes a tombstone, and drops whatever of its resource was parked. */
export async function notePurge(
  tx: Tx,
  { kind, schema }: Purging,
  ref: Ref,
  position: number,
): Promise<void> {
  await tx
    .insertInto(`${schema}.purges`)
    .values({ ...ref, position })
    .execute();
  await tx
    .deleteFrom(`${schema}.parked`)
    .where(sql<boolean>`starts_with(subject, ${logSubject(kind, ref, '')})`)
    .execute();
}

/** Purges behind the tombstones that the other projections have passed. Says if more are due. */
export async function sweepPurges(
  { db }: Database,
  broker: Broker,
  { kind, schema, after }: Purging,
  purgeMore?: (ref: Ref) => Promise<void>,
): Promise<boolean> {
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
    await purgeBefore(broker, kind, ref, position);
    await purgeMore?.(ref);
    await db.deleteFrom(`${schema}.purges`).where('position', '=', position).execute();
  }
  return due.length === BATCH;
}
