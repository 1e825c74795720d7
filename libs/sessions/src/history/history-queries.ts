import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import {
  RunnelError,
  subjectToken,
  type InputOf,
  type Page,
  type RunRecord,
  type SessionRecord,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { awaitProjection, Database, newestOf, pageOfRows, positionOf } from '@runnel/projections';
import { holdsByIndex, holdsByReading, soughtIn, type Sought } from '@runnel/search';
import { sql, type RawBuilder } from 'kysely';
import { keysForFilter } from './label-keys';
import { HISTORY_SCHEMA } from './schema';

const DEFAULT_LIMIT = 100;
const REFOLDING_PATIENCE_MS = 3000;

const WITH_FEEDBACK = {
  positive: sql<boolean>`score > 0`,
  negative: sql<boolean>`score < 0`,
  any: sql<boolean>`score is not null`,
  none: sql<boolean>`score is null`,
};

/** For one user, each session is read until the word is found. `offset 0` keeps the planner from reading all users' rows at once. */
function mentions(word: Sought, isOneUser: boolean): RawBuilder<boolean> {
  return sql<boolean>`(${holdsByReading('title_words', word)} or exists (
    select from ${sql.table('projector.passages')} where session_id = sessions.id and passages.tenant = sessions.tenant
    and ${isOneUser ? sql`${holdsByReading('words', word)} offset 0` : holdsByIndex(word)}
  ))`;
}

/** Queries across a tenant's sessions. Each sees every command acknowledged before it began. */
@Injectable()
export class HistoryQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  async sessions(
    tenant: string,
    filter: InputOf<'ListSessions'> & { withHidden?: boolean },
  ): Promise<Page<SessionRecord>> {
    const { status, agent_id, user_id, tags, since, before, limit = DEFAULT_LIMIT } = filter;
    const cursor = positionOf(filter.cursor);
    const order = filter.order === 'last_activity' ? 'activity' : 'position';
    const sought = soughtIn(filter.query ?? '');
    if (sought.length === 0 && filter.query?.trim()) return { data: [], next_cursor: null };
    await this.caughtUp(tenant);
    if (order === 'activity' || sought.length > 0) await this.awaitRefolding(tenant, user_id);
    const { rows } = await this.database.ask((db) => {
      let query = db
        .selectFrom('projector.sessions')
        .select([`${order} as position`, sql`weight`.as('weight'), 'record'])
        .where('tenant', '=', tenant);
      for (const word of sought) query = query.where(mentions(word, user_id !== undefined));
      if (status?.length) query = query.where('status', 'in', [...new Set(status)]);
      if (!filter.withHidden)
        query = query.where('parked', '=', false).where('erase_at', 'is', null);
      if (agent_id) query = query.where('agent_id', '=', agent_id);
      if (user_id) query = query.where('user_id', '=', user_id);
      if (tags?.length) query = query.where(sql<boolean>`tags <> '{}' and tags @> ${tags}::text[]`);
      if (since) query = query.where('created_at', '>=', new Date(since));
      if (before) query = query.where('created_at', '<', new Date(before));
      if (cursor) query = query.where(order, '<', cursor);
      return newestOf<SessionRecord>(query.orderBy(order, 'desc').limit(limit + 1)).execute(db);
    });
    return pageOfRows(rows, limit);
  }

  async runs(tenant: string, filter: InputOf<'ListAllRuns'>): Promise<Page<RunRecord>> {
    const {
      status,
      user_id,
      agent_id,
      label = [],
      feedback,
      waiting,
      limit = DEFAULT_LIMIT,
    } = filter;
    const cursor = positionOf(filter.cursor);
    await this.caughtUp(tenant);
    if ((agent_id ?? label[0] ?? waiting) !== undefined) await this.awaitRefolding(tenant, user_id);
    const { rows } = await this.database.ask((db) => {
      let query = db
        .selectFrom('projector.runs')
        .selectAll()
        .where('parked', '=', false)
        .where('throwaway', '=', false)
        .where('tenant', '=', tenant);
      if (status?.length) query = query.where('status', 'in', [...new Set(status)]);
      if (user_id) query = query.where('user_id', '=', user_id);
      if (agent_id) query = query.where('agent_id', '=', agent_id);
      for (const one of label)
        query = query.where(
          sql<boolean>`labels <> '{}' and labels && ${keysForFilter(one)}::text[]`,
        );
      if (feedback) query = query.where(WITH_FEEDBACK[feedback]);
      if (waiting !== undefined)
        query = query.where(waiting ? sql<boolean>`waiting` : sql<boolean>`not waiting`);
      if (cursor) query = query.where('position', '<', cursor);
      return newestOf<RunRecord>(query.orderBy('position', 'desc').limit(limit + 1)).execute(db);
    });
    return pageOfRows(rows, limit);
  }

  /** How many runs are pending or running, or how many sessions have not ended; with a user, of those that its tokens began. */
  async countOpen(tenant: string, what: 'runs' | 'sessions', userId?: string): Promise<number> {
    await this.caughtUp(tenant);
    const statuses = what === 'runs' ? ['pending', 'running'] : ['pending', 'active', 'paused'];
    const { count } = await this.database.ask((db) =>
      db
        .selectFrom(`projector.${what}`)
        .select(db.fn.countAll<number>().as('count'))
        .where('tenant', '=', tenant)
        .where('status', 'in', statuses)
        .$if(userId !== undefined, (query) =>
          query.where('by_user', '=', true).where('user_id', '=', userId ?? ''),
        )
        .executeTakeFirstOrThrow(),
    );
    return count;
  }

  /** After an upgrade, a query on the new columns would miss the rows that lack them. */
  private async awaitRefolding(tenant: string, userId: string | undefined): Promise<void> {
    const deadline = performance.now() + REFOLDING_PATIENCE_MS;
    while (performance.now() < deadline) {
      const old = await this.database.ask((db) =>
        db
          .selectFrom('projector.sessions')
          .select('id')
          .where('tenant', '=', tenant)
          .where('activity', 'is', null)
          .$if(userId !== undefined, (query) => query.where('user_id', '=', userId ?? ''))
          .limit(1)
          .executeTakeFirst(),
      );
      if (!old) return;
      await sleep(100);
    }
    throw new RunnelError(
      'unavailable',
      'Older sessions are still being indexed after an upgrade. Retry shortly.',
    );
  }

  private caughtUp(tenant: string): Promise<void> {
    const subject = `runnel.log.${subjectToken(tenant)}.session.>`;
    return awaitProjection(this.database, this.broker, HISTORY_SCHEMA, [subject]);
  }
}
