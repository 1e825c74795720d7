import { Injectable } from '@nestjs/common';
import type { InputOf, Memory, MemoryFilter, Page } from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import {
  awaitProjection,
  Database,
  newestOf,
  pageOfRows,
  positionOf,
  projectedOf,
  withinWeight,
  type PageRow,
} from '@runnel/projections';
import { sql, type RawBuilder } from 'kysely';
import { REACH_KEYS, type Reach } from '../domain/memory';
import { CORPORA, MEMORIES, MEMORY_SCHEMA, POSTINGS } from './schema';
import { keyOf, wordsOfQuery } from './terms';
import { ofSession, sourceKey } from './write-memories';

type Condition = RawBuilder<unknown>;

/** BM25's usual constants. */
const K1 = 1.2;
const B = 0.75;
const EXACT = [
  'id',
  'kind',
  'user_id',
  'agent_id',
  'session_id',
  'thread_id',
  'run_id',
  'pinned',
] as const;
const unexpired = (): Condition => sql`(expires_at is null or expires_at > ${new Date()})`;

function conditionsOf(tenant: string, filter: MemoryFilter): Condition[] {
  const { source_ref_type, source_ref_id, min_salience, since, before } = filter;
  const source =
    (source_ref_type ?? source_ref_id) !== undefined && sourceKey(source_ref_type, source_ref_id);
  return [
    sql`tenant = ${tenant}`,
    ...EXACT.map(
      (field) => filter[field] !== undefined && sql`${sql.ref(field)} = ${filter[field]}`,
    ),
    source !== false && sql`sources <> '{}' and sources @> ${[source]}::text[]`,
    min_salience !== undefined && sql`salience >= ${min_salience}`,
    since !== undefined && sql`created_at >= ${new Date(since)}`,
    before !== undefined && sql`created_at < ${new Date(before)}`,
  ].filter((condition) => condition !== false);
}

const all = (conditions: Condition[]): Condition => sql.join(conditions, sql` and `);

/** Each query sees every memory and erasure that was acknowledged before it began. */
@Injectable()
export class MemoryQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  async list(tenant: string, input: InputOf<'ListMemories'>): Promise<Page<Memory>> {
    const { query, include_expired, limit = 100 } = input;
    const cursor = positionOf(input.cursor);
    const conditions = [
      ...conditionsOf(tenant, input),
      sql`not erased`,
      ...(include_expired ? [] : [unexpired()]),
    ];
    await this.caughtUp(tenant);
    if (!query?.trim()) return pageOfRows(await this.newest(conditions, cursor, limit + 1), limit);
    const owners = input.user_id === undefined ? undefined : [input.user_id];
    const offset = cursor ?? 0;
    const { telling, others } = wordsOfQuery(query);
    const search = (
      words: string[],
      page = { offset, limit: limit + 1 },
    ): Promise<PageRow<Memory>[]> => this.search(tenant, words, owners, conditions, page);
    let found = await search(telling);
    // A page past the last match is empty too, and must not go on with other words.
    const hasMatches =
      found.length > 0 ||
      (offset > 0 && (await search(telling, { offset: 0, limit: 1 })).length > 0);
    if (!hasMatches) found = await search(others);
    return pageOfRows(
      found.map(({ record }, at) => ({ position: offset + at + 1, record })),
      limit,
    );
  }

  /** The best matches among those that a run reaches. It narrows as `isInReach` does, which has the last word. */
  async recall(tenant: string, reach: Reach, text: string, limit: number): Promise<Memory[]> {
    const conditions = [
      sql`tenant = ${tenant} and not erased and (user_id is not null or session_id is not null)`,
      unexpired(),
      ...REACH_KEYS.map(
        (key) => sql`(${sql.ref(key)} is null or ${sql.ref(key)} = ${reach[key] ?? null})`,
      ),
    ];
    await this.caughtUp(tenant);
    const owners = [...new Set([reach.user_id, undefined])];
    const found = await this.search(tenant, wordsOfQuery(text).telling, owners, conditions, {
      offset: 0,
      limit,
    });
    return found.flatMap(({ record }) => record ?? []);
  }

  /** Everything that matches, hidden or not, for a command that goes through them. */
  each(tenant: string, filter: MemoryFilter, onlyExpired = false): AsyncGenerator<Memory[]> {
    return this.pages(tenant, [
      ...conditionsOf(tenant, filter),
      ...(onlyExpired ? [sql`not ${unexpired()}`] : []),
    ]);
  }

  /** The memories that go with an erased session, and have not been forgotten yet. */
  erasedWith(tenant: string, sessionId: string): AsyncGenerator<Memory[]> {
    return this.pages(tenant, [sql`tenant = ${tenant} and erased`, ofSession(sessionId)]);
  }

  /** Any tenant's memories whose session was erased, or that expired before a time. */
  async dueForForgetting(
    expiredBefore: Date,
    limit: number,
  ): Promise<{ tenant: string; erased: boolean; record: Memory }[]> {
    return this.database.db
      .selectFrom('memory.memories')
      .select(['tenant', 'erased', 'record'])
      .where(sql<boolean>`erased or expires_at < ${expiredBefore}`)
      .limit(limit)
      .execute();
  }

  private async *pages(tenant: string, conditions: Condition[]): AsyncGenerator<Memory[]> {
    await this.caughtUp(tenant);
    let cursor: string | null | undefined;
    do {
      const page: Page<Memory> = pageOfRows(
        await this.newest(conditions, positionOf(cursor ?? undefined), 33),
        32,
      );
      yield page.data;
      cursor = page.next_cursor;
    } while (cursor);
  }

  private async newest(
    conditions: Condition[],
    before: number | undefined,
    limit: number,
  ): Promise<PageRow<Memory>[]> {
    const where = all(
      before === undefined ? conditions : [...conditions, sql`position < ${before}`],
    );
    const query = newestOf<Memory>(
      sql`select position, weight, record from ${MEMORIES} where ${where} order by position desc limit ${limit}`,
    );
    return (await this.database.ask((db) => query.execute(db))).rows;
  }

  /** BM25, with each word's rarity taken among the given users' memories, or else the tenant's. */
  private async search(
    tenant: string,
    words: string[],
    owners: (string | undefined)[] | undefined,
    conditions: Condition[],
    { offset, limit }: { offset: number; limit: number },
  ): Promise<PageRow<Memory>[]> {
    if (words.length === 0) return [];
    const terms = words.map((word) => keyOf(tenant, word));
    const keys = owners?.map((owner) => keyOf(tenant, owner));
    const owned = keys ? sql`and owner = any(${keys}::bigint[])` : sql``;
    // One look-up for each term and owner, which the planner answers from the index alone.
    const [eachOwner, ofOwner] = keys
      ? [sql`unnest(${keys}::bigint[]) as owners (key),`, sql`and owner = owners.key`]
      : [sql``, sql``];
    const ranking = sql`
      with corpus as (
        select sum(size)::float8 as size, greatest(sum(words)::float8 / nullif(sum(size), 0), 1) as typical
        from ${CORPORA} where tenant = ${tenant} ${owned}
      ), hits as materialized (
        select wanted.term, held.* from unnest(${terms}::bigint[]) as wanted (term), ${eachOwner} lateral (
          select position, frequency, length, lift from ${POSTINGS} where postings.term = wanted.term ${ofOwner} offset 0
        ) as held
      ), weights as materialized (
        select term, ln(1 + (size - holders + 0.5) / (holders + 0.5)) * ${sql.lit(K1 + 1)}::float8 as weight,
          ${sql.lit(K1 * B)}::float8 / typical as slope
        from corpus, (select term, count(*)::float8 as holders from hits group by term) as counted
      ), ranked as (
        select position, sum(weight * lift * frequency / (frequency + ${sql.lit(K1 * (1 - B))}::float8 + slope * length)) as score
        from hits join weights using (term)
        group by position order by score desc, position desc offset 0
      )
      select ranked.position, score, found.* from ranked, lateral (
        select weight, record from ${MEMORIES} where memories.position = ranked.position and ${all(conditions)} limit 1
      ) as found
      order by score desc, ranked.position desc limit ${limit} offset ${offset}
    `;
    const query = withinWeight<PageRow<Memory>>(ranking, sql`score desc, position desc`);
    return (await this.database.ask((db) => query.execute(db))).rows;
  }

  private async caughtUp(tenant: string): Promise<void> {
    await awaitProjection(
      this.database,
      this.broker,
      MEMORY_SCHEMA,
      projectedOf(MEMORY_SCHEMA, tenant),
    );
  }
}
