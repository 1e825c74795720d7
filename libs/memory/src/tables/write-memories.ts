import { userOfActor } from '@runnel/access/domain';
import { ownerOf, type EventOf, type Memory, type MemoryEvent } from '@runnel/contracts';
import { weightOf } from '@runnel/json';
import { pauser } from '@runnel/pacing';
import { insertRows, notePurge, type Row, type Tx } from '@runnel/projections';
import { restamp } from '@runnel/search';
import { sql, type RawBuilder } from 'kysely';
import { rankingOf } from './memory-text';
import { MEMORIES, MEMORY_PURGING } from './schema';

/** A source as one text, by which a filter finds it: its type, its id, or both. */
export function sourceKey(type: string | undefined, id: string | undefined): string {
  return `${type ?? ''}\n${id ?? ''}`;
}

/** Finding a text's words costs about this many times as much as writing it out. */
const INDEXING_COST = 16;

/** The source that stands for every run of one session. A run's id holds its session's. */
function runsKey(sessionId: string): string {
  return `runs\t${Buffer.from(sessionId).toString('base64url')}`;
}

/** The memories that are scoped to a session or one of its runs, or that came from either. */
export function ofSession(id: string): RawBuilder<boolean> {
  return sql<boolean>`(session_id = ${id} or (sources <> '{}' and sources && ${[sourceKey('session', id), runsKey(id)]}::text[]))`;
}

/** Replaces the row of each memory that a batch touches. */
export async function writeMemories(
  tx: Tx,
  entries: { position: number; event: MemoryEvent }[],
): Promise<void> {
  if (entries.length === 0) return;
  const { rows: former } = await sql<{
    tenant: string;
    id: string;
    user_id: string | null;
    position: number;
    erased: boolean;
  }>`
    delete from ${MEMORIES}
    using unnest(${entries.map(({ event }) => event.tenant)}::text[], ${entries.map(({ event }) => event.data.id)}::text[]) as touched (tenant, id)
    where memories.tenant = touched.tenant and memories.id = touched.id
    returning memories.tenant, memories.id, user_id, position, erased
`.execute(tx);
  await restamp(tx, 'memory', former);

  const latest = new Map<
    string,
    { tenant: string; position: number; erased: boolean; version?: number; memory?: Memory }
  >(
    former.map(({ tenant, id, position, erased }) => [
      `${tenant}/${id}`,
      { tenant, position, erased },
    ]),
  );
  for (const { position, event } of entries) {
    const { tenant, type, data } = event;
    const key = `${tenant}/${data.id}`;
    if (type === 'memory.forgotten') {
      latest.delete(key);
      await notePurge(tx, MEMORY_PURGING, { tenant, id: data.id }, position);
    } else
      latest.set(key, {
        tenant,
        position,
        erased: false,
        ...latest.get(key),
        version: position,
        memory: data,
      });
  }
  const rows: Row[] = [];
  const pause = pauser();
  for (const { memory, ...place } of latest.values()) {
    if (!memory) continue;
    const row = rowOf(memory);
    rows.push({ ...place, ...row });
    await pause(row.weight * INDEXING_COST);
  }
  await insertRows(tx, 'memory.memories', rows);
}

function rowOf(memory: Memory): Row & { weight: number } {
  const { id, kind, scope, source_refs, pinned, salience, created_at, expires_at } = memory;
  const sources = source_refs.flatMap(({ type, id: of }) => [
    sourceKey(type, of),
    sourceKey(type, undefined),
    sourceKey(undefined, of),
  ]);
  for (const runId of [
    scope.run_id,
    ...source_refs.map(({ type, id: of }) => (type === 'run' ? of : undefined)),
  ]) {
    const sessionId = runId && ownerOf('run', runId);
    if (sessionId) sources.push(runsKey(sessionId));
  }
  return {
    ...{ id, kind, ...scope, sources, pinned, salience, created_at },
    ...rankingOf(memory),
    expires_at: pinned ? null : expires_at,
    record: JSON.stringify(memory),
    weight: weightOf(memory),
  };
}

/**
 * Hides the memories of an erased session. A user can make a session under any free id, so that
 * session takes no memory of anyone else's that is older than itself. And a user's own erasure never
 * takes another user's.
 */
export async function markErased(tx: Tx, tombstone: EventOf<'session.erased'>): Promise<void> {
  const {
    tenant,
    session_id,
    actor,
    data: { made_by },
  } = tombstone;
  const eraser = userOfActor(actor);
  let query = tx
    .updateTable('memory.memories')
    .set({ erased: true })
    .where('tenant', '=', tenant)
    .where(ofSession(session_id));
  if (made_by)
    query = query.where(
      sql<boolean>`(user_id = ${made_by.user_id} or created_at >= ${made_by.time})`,
    );
  if (eraser !== undefined)
    query = query.where(sql<boolean>`(user_id is null or user_id = ${eraser})`);
  await restamp(tx, 'memory', await query.returning(['tenant', 'user_id']).execute());
}

/** Hides what replaced runs have stored. A fact that one of them only found stored already has another source, and stays. */
export async function markRetracted(
  tx: Tx,
  { tenant, data }: EventOf<'memory.retracted'>,
): Promise<void> {
  const sources = data.run_ids.map((id) => sourceKey('run', id));
  const owners = await tx
    .updateTable('memory.memories')
    .set({ erased: true })
    .where('tenant', '=', tenant)
    .where(sql<boolean>`id = any(${data.memory_ids}::text[]) and sources && ${sources}::text[]`)
    .returning(['tenant', 'user_id'])
    .execute();
  await restamp(tx, 'memory', owners);
}
