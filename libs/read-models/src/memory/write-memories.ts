import type { Memory, MemoryEvent, Ref } from '@runnel/contracts';
import { sql } from 'kysely';
import { notePurge } from '../purges';
import { insertRows, type Row } from '../rows';
import type { Tx } from '../tables';
import { keyOf, liftOf, wordsOfMemory } from './terms';

/** A source as one text, by which a filter finds it: its type, its id, or both. */
export function sourceKey(type: string | undefined, id: string | undefined): string {
  return `${type ?? ''}\n${id ?? ''}`;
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
      delete from memory.memories
      using unnest(${entries.map(({ event }) => event.tenant)}::text[], ${entries.map(({ event }) => event.data.id)}::text[]) as touched (tenant, id)
      where memories.tenant = touched.tenant and memories.id = touched.id
      returning memories.*
    ), unindexed as (
      delete from memory.postings using (select position, owner, unnest(terms) as term from old) as gone
      where (postings.term, postings.owner, postings.position) = (gone.term, gone.owner, gone.position)
    ), uncounted as (
      update memory.corpora set size = corpora.size - gone.size, words = corpora.words - gone.words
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
      await notePurge(tx, 'memory', { tenant, id: data.id }, position);
    } else latest.set(key, { tenant, position, erased: false, ...latest.get(key), memory: data });
  }
  const indexed = [...latest.values()].flatMap(({ memory, ...place }) =>
    memory ? [index(place, memory)] : [],
  );
  await insertRows(
    tx,
    'memory.memories',
    indexed.map(({ row }) => row),
  );
  await insertRows(
    tx,
    'memory.postings',
    indexed.flatMap(({ postings }) => postings),
  );
  await sql`
    insert into memory.corpora
    select tenant, owner, count(*), sum(length) from memory.memories
    where position = any(${[...latest.values()].map(({ position }) => position)}::bigint[]) group by 1, 2
    on conflict (tenant, owner) do update set size = corpora.size + excluded.size, words = corpora.words + excluded.words
  `.execute(tx);
}

function index(
  { tenant, position, erased }: { tenant: string; position: number; erased: boolean },
  memory: Memory,
): { row: Row; postings: Row[] } {
  const { id, kind, scope, source_refs, pinned, salience, created_at, expires_at } = memory;
  const words = wordsOfMemory(memory);
  const [owner, length, lift] = [keyOf(tenant, scope.user_id), words.length, liftOf(memory)];
  const postings = Array.from(
    Map.groupBy(words, (word) => keyOf(tenant, word)),
    ([term, same]) => {
      return { term, owner, position, frequency: Math.min(same.length, 1000), length, lift };
    },
  );
  const sources = source_refs.flatMap(({ type, id: of }) => [
    sourceKey(type, of),
    sourceKey(type, undefined),
    sourceKey(undefined, of),
  ]);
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
  };
  return { row, postings };
}

/**
 * Hides the memories of an erased session: those scoped to it, and those that came from it. If a
 * user erased it, another user's stay.
 */
export async function markErased(tx: Tx, { tenant, id }: Ref, byUser?: string): Promise<void> {
  await tx
    .updateTable('memory.memories')
    .set({ erased: true })
    .where('tenant', '=', tenant)
    .where(
      sql<boolean>`(session_id = ${id} or (sources <> '{}' and sources @> ${[sourceKey('session', id)]}::text[]))`,
    )
    .$if(byUser !== undefined, (query) =>
      query.where(sql<boolean>`(user_id is null or user_id = ${byUser})`),
    )
    .execute();
}
