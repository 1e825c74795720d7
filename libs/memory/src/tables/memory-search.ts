import { Injectable } from '@nestjs/common';
import type { InputOf, Memory, Page } from '@runnel/contracts';
import { Database, pageOfRows, positionOf, withinWeight, type PageRow } from '@runnel/projections';
import {
  Corpora,
  functionWordsOf,
  fuse,
  nearest,
  queryOf,
  rank,
  stampOf,
  type Query,
  type Scope,
  type Scored,
} from '@runnel/search';
import { sql, type RawBuilder } from 'kysely';
import type { Reach } from '../domain/memory';
import { EmbeddingServer } from '../embeddings/embedding-server';
import { all, MemoryQueries, reachedBy, shownBy } from './memory-queries';
import { MEMORIES } from './schema';

type Condition = RawBuilder<unknown>;

export interface Question {
  query: Query;
  /** What is sought by its meaning, if there is a server for that, and for how long at most. */
  text: string;
  waitMs?: number;
}

/** Ranks memories by their words and, with a server for it, by their meaning. */
@Injectable()
export class MemorySearch {
  constructor(
    private readonly database: Database,
    private readonly corpora: Corpora,
    private readonly queries: MemoryQueries,
    private readonly embeddings: EmbeddingServer,
  ) {}

  async list(tenant: string, input: InputOf<'ListMemories'>): Promise<Page<Memory>> {
    const { query: text = '', limit = 100 } = input;
    const offset = positionOf(input.cursor) ?? 0;
    const vector = this.embeddings.vectorOf(text);
    await this.queries.caughtUp(tenant);
    // A word's rarity is taken among the narrowest of these that the filter names.
    const owner = (['user_id', 'session_id', 'thread_id'] as const).find(
      (field) => input[field] !== undefined,
    );
    const scope = owner
      ? this.scopeOf(tenant, [owner, input[owner]], sql`${sql.ref(owner)} = ${input[owner]}`)
      : this.scopeOf(tenant, [], sql`true`);
    const filter = all(shownBy(tenant, input));
    let positions = await this.best(scope, queryOf([text, 1]), vector, filter, offset + limit + 1);
    if (positions.length === 0)
      positions = await this.best(
        scope,
        functionWordsOf(text),
        undefined,
        filter,
        offset + limit + 1,
      );
    const records = await this.records(positions.slice(offset), filter);
    return pageOfRows(
      records.map((record, at) => ({ position: offset + at + 1, record })),
      limit,
    );
  }

  /** The best matches among those that a run reaches. */
  async inReach(
    tenant: string,
    reach: Reach,
    { query, text, waitMs }: Question,
    limit: number,
  ): Promise<Memory[]> {
    const { user_id, session_id } = reach;
    const vector = this.embeddings.vectorOf(text, waitMs);
    await this.queries.caughtUp(tenant);
    const ofSession = sql`user_id is null and session_id = ${session_id}`;
    // Few sessions have memories of their own, so most share their user's corpus.
    const isUsersAlone =
      user_id !== undefined &&
      (await this.queries.newestInReach(tenant, { ...reach, user_id: undefined }, 1)).length === 0;
    const scope = isUsersAlone
      ? this.scopeOf(tenant, ['user_id', user_id], sql`user_id = ${user_id}`)
      : this.scopeOf(
          tenant,
          ['reach', user_id, session_id],
          sql`(user_id = ${user_id ?? null} or ${ofSession})`,
        );
    const filter = all(reachedBy(tenant, reach));
    return (
      await this.records(await this.best(scope, query, vector, filter, limit), filter)
    ).filter((record) => record !== null);
  }

  private scopeOf(tenant: string, name: (string | undefined)[], where: Condition): Scope {
    const isCurrent = sql`vector_model = ${this.embeddings.model ?? null}`;
    return {
      name: JSON.stringify(['memories', tenant, ...name]),
      table: MEMORIES,
      where: sql`tenant = ${tenant} and not erased and ${where}`,
      stamp: stampOf('memory', { tenant, user_id: name[0] === 'user_id' ? name[1] : null }),
      fields: {
        key: sql`position::text`,
        version: sql`version * 2 + coalesce(${isCurrent}, false)::int`,
        thread: sql`thread`,
        order: sql`position`,
        lift: sql`lift`,
        vector: sql`case when ${isCurrent} then vector end`,
      },
    };
  }

  /** The positions of the best rows that pass a filter. */
  private async best(
    scope: Scope,
    query: Query,
    coming: Promise<Buffer | undefined> | undefined,
    filter: Condition,
    count: number,
  ): Promise<number[]> {
    const corpus = await this.corpora.of(scope, query, filter);
    const byWords = rank(corpus, query);
    const vector = await coming;
    const ranking: Scored[] = vector
      ? fuse(byWords, await nearest(corpus, vector, this.embeddings.minSimilarity))
      : byWords;
    const passed: number[] = [];
    for (
      let at = 0, size = count;
      at < ranking.length && passed.length < count;
      at += size, size *= 8
    ) {
      const some = ranking.slice(at, at + size).map(({ key }) => Number(key));
      const check = sql<{
        position: number;
      }>`select position from ${ranked(some)} where ${filter} order by place`;
      for (const { position } of (await this.database.ask((db) => check.execute(db))).rows)
        passed.push(position);
    }
    return passed.slice(0, count);
  }

  /** A record is null once those before it fill a page. */
  private async records(positions: number[], filter: Condition): Promise<(Memory | null)[]> {
    if (positions.length === 0) return [];
    const query = withinWeight<PageRow<Memory>>(
      sql`select position, place, weight, record from ${ranked(positions)} where ${filter}`,
      sql`place`,
    );
    return (await this.database.ask((db) => query.execute(db))).rows.map(({ record }) => record);
  }
}

/** `offset 0` makes each a look-up by key, whatever the planner believes of a table that has not been analysed. */
const ranked = (positions: number[]): Condition => sql`
  unnest(${positions}::bigint[]) with ordinality as ranked (wanted, place),
  lateral (select * from ${MEMORIES} where position = wanted offset 0) as found
`;
