import { userOfActor } from '@runnel/access/domain';
import { ownerOf, type EventOf, type Memory, type MemoryEvent } from '@runnel/contracts';
import { weightOf } from '@runnel/json';
import { pauser } from '@runnel/pacing';
import { insertRows, notePurge, type Row, type Tx } from '@runnel/projections';
import { sql, type RawBuilder } from 'kysely';
import { CORPORA, MEMORIES, MEMORY_PURGING, POSTINGS } from './schema';
import { keyOf, liftOf, stemOf, wordsOfMemory } from './terms';

/** A source as one text, by which a filter finds it: its type, its id, or both. */
export function sourceKey(type: string | undefined, id: string | undefined): string {
  return `${type ?? ''}\n${id ?? ''}`;
}

const POSTINGS_A_STATEMENT = 10_000;
/** What indexing a word costs, in bytes of plain text. */
const BYTES_PER_WORD = 128;

/** The source that stands for every run of one session. A run's id holds its session's. */
function runsKey(sessionId: string): string {
  return `runs\t${Buffer.from(sessionId).toString('base64url')}`;
}

/** The memories that are scoped to a session or one of its runs, or that came from either. */
export function ofSession(id: string): RawBuilder<boolean> {
  return sql<boolean>`(session_id = ${id} or (sources <> '{}' and sources && ${[sourceKey('session', id), runsKey(id)]}::text[]))`;
}

/** Replaces the row and the postings of each memory that a batch touches. */
export async function writeMemories(
  tx: Tx,
  entries: { position: number; event: MemoryEvent }[],
): Promise<void> {
  if (entries.length === 0) return;
  const { rows: former } = await sql<{
    tenant: string;
    id: string;
    position: number;
    erased: boolean;
  }>`
    with old as (
      delete from ${MEMORIES}
      using unnest(${entries.map(({ event }) => event.tenant)}::text[], ${entries.map(({ event }) => event.data.id)}::text[]) as touched (tenant, id)
      where memories.tenant = touched.tenant and memories.id = touched.id
      returning memories.*
    ), unindexed as (
      delete from ${POSTINGS} using (select position, owner, unnest(terms) as term from old) as gone
      where (postings.term, postings.owner, postings.position) = (gone.term, gone.owner, gone.position)
    ), uncounted as (
      update ${CORPORA} set size = corpora.size - gone.size, words = corpora.words - gone.words
      from (select tenant, owner, count(*) as size, sum(length) as words from old group by 1, 2) as gone
      where (corpora.tenant, corpora.owner) = (gone.tenant, gone.owner)
    )
    select tenant, id, position, erased from old
  `.execute(tx);

  const latest = new Map<
    string,
    { tenant: string; position: number; erased: boolean; memory?: Memory }
  >(former.map((row) => [`${row.tenant}/${row.id}`, row]));
  for (const { position, event } of entries) {
    const { tenant, type, data } = event;
    const key = `${tenant}/${data.id}`;
    if (type === 'memory.forgotten') {
      latest.delete(key);
      await notePurge(tx, MEMORY_PURGING, { tenant, id: data.id }, position);
    } else latest.set(key, { tenant, position, erased: false, ...latest.get(key), memory: data });
  }
  const rows: Row[] = [];
  let postings: Row[] = [];
  const pause = pauser();
  for (const { memory, ...place } of latest.values()) {
    if (!memory) continue;
    const indexed = await index(place, memory, pause);
    rows.push(indexed.row);
    postings = postings.concat(indexed.postings);
    while (postings.length >= POSTINGS_A_STATEMENT)
      await insertRows(tx, 'memory.postings', postings.splice(0, POSTINGS_A_STATEMENT));
  }
  await insertRows(tx, 'memory.postings', postings);
  await insertRows(tx, 'memory.memories', rows);
  await sql`
    insert into ${CORPORA}
    select tenant, owner, count(*), sum(length) from ${MEMORIES}
    where position = any(${[...latest.values()].map(({ position }) => position)}::bigint[]) group by 1, 2
    on conflict (tenant, owner) do update set size = corpora.size + excluded.size, words = corpora.words + excluded.words
  `.execute(tx);
}

async function index(
  { tenant, position, erased }: { tenant: string; position: number; erased: boolean },
  memory: Memory,
  pause: ReturnType<typeof pauser>,
): Promise<{ row: Row; postings: Row[] }> {
  const { id, kind, scope, source_refs, pinned, salience, created_at, expires_at } = memory;
  const words = wordsOfMemory(memory);
  const owner = keyOf(tenant, scope.user_id);
  const length = words.length;
  const lift = liftOf(memory);
  const counts = new Map<number, number>();
  for (const word of words) {
    const term = keyOf(tenant, stemOf(word));
    counts.set(term, (counts.get(term) ?? 0) + 1);
    const paused = pause(BYTES_PER_WORD);
    if (paused) await paused;
  }
  const postings = Array.from(counts, ([term, count]) => ({
    term,
    owner,
    position,
    frequency: Math.min(count, 1000),
    length,
    lift,
  }));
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
  const row = {
    ...{
      position,
      tenant,
      id,
      kind,
      ...scope,
      sources,
      pinned,
      salience,
      created_at,
      erased,
      owner,
      length,
    },
    expires_at: pinned ? null : expires_at,
    terms: postings.map(({ term }) => term),
    record: JSON.stringify(memory),
    weight: weightOf(memory),
  };
  return { row, postings };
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
  await query.execute();
}
