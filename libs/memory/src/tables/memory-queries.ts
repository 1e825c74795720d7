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
  type PageRow,
} from '@runnel/projections';
import { sql, type RawBuilder } from 'kysely';
import { REACH_KEYS, type Reach } from '../domain/memory';
import { factOf } from './memory-text';
import { MEMORIES, MEMORY_SCHEMA } from './schema';
import { ofSession, sourceKey } from './write-memories';

type Condition = RawBuilder<unknown>;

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

export const all = (conditions: Condition[]): Condition => sql.join(conditions, sql` and `);

export function shownBy(tenant: string, input: InputOf<'ListMemories'>): Condition[] {
  return [
    ...conditionsOf(tenant, input),
    sql`not erased`,
    ...(input.include_expired ? [] : [unexpired()]),
  ];
}

/** This narrows as `isInReach` does, which has the last word. */
export function reachedBy(tenant: string, reach: Reach): Condition[] {
  return [
    sql`tenant = ${tenant} and not erased and (user_id is not null or session_id is not null)`,
    unexpired(),
    ...REACH_KEYS.map(
      (key) => sql`(${sql.ref(key)} is null or ${sql.ref(key)} = ${reach[key] ?? null})`,
    ),
  ];
}

/** Each query sees every memory and erasure that was acknowledged before it began. */
@Injectable()
export class MemoryQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  async list(tenant: string, input: InputOf<'ListMemories'>): Promise<Page<Memory>> {
    const { limit = 100 } = input;
    const cursor = positionOf(input.cursor);
    await this.caughtUp(tenant);
    return pageOfRows(await this.newest(shownBy(tenant, input), cursor, limit + 1), limit);
  }

  /** The newest of those that a run reaches and that pass these conditions. The caller has waited for the projection. */
  async newestInReach(
    tenant: string,
    reach: Reach,
    limit: number,
    ...more: Condition[]
  ): Promise<Memory[]> {
    // Apart, each of the two is one walk down an index.
    const owners = [
      ...(reach.user_id === undefined ? [] : [sql`user_id = ${reach.user_id}`]),
      sql`user_id is null and session_id = ${reach.session_id}`,
    ];
    const found = await Promise.all(
      owners.map((owner) =>
        this.newest([...reachedBy(tenant, reach), owner, ...more], undefined, limit),
      ),
    );
    return found
      .flat()
      .sort((a, b) => b.position - a.position)
      .slice(0, limit)
      .flatMap(({ record }) => record ?? []);
  }

  async withFact(tenant: string, reach: Reach, content: unknown): Promise<Memory | undefined> {
    await this.caughtUp(tenant);
    return (await this.newestInReach(tenant, reach, 1, sql`fact = ${factOf(content)}`))[0];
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

  async caughtUp(tenant: string): Promise<void> {
    await awaitProjection(
      this.database,
      this.broker,
      MEMORY_SCHEMA,
      projectedOf(MEMORY_SCHEMA, tenant),
    );
  }
}
