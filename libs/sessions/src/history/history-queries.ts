import { Injectable } from '@nestjs/common';
import {
  subjectToken,
  type InputOf,
  type Page,
  type RunRecord,
  type SessionRecord,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { awaitProjection, Database, newestOf, pageOfRows, positionOf } from '@runnel/projections';
import { sql } from 'kysely';
import { HISTORY_SCHEMA } from './schema';

const DEFAULT_LIMIT = 100;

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
    await this.caughtUp(tenant);
    const { rows } = await this.database.ask((db) => {
      let query = db.selectFrom('projector.sessions').selectAll().where('tenant', '=', tenant);
      if (status?.length) query = query.where('status', 'in', [...new Set(status)]);
      if (!filter.withHidden)
        query = query.where('parked', '=', false).where('erase_at', 'is', null);
      if (agent_id) query = query.where('agent_id', '=', agent_id);
      if (user_id) query = query.where('user_id', '=', user_id);
      if (tags?.length) query = query.where(sql<boolean>`tags <> '{}' and tags @> ${tags}::text[]`);
      if (since) query = query.where('created_at', '>=', new Date(since));
      if (before) query = query.where('created_at', '<', new Date(before));
      if (cursor) query = query.where('position', '<', cursor);
      return newestOf<SessionRecord>(query.orderBy('position', 'desc').limit(limit + 1)).execute(
        db,
      );
    });
    return pageOfRows(rows, limit);
  }

  async runs(
    tenant: string,
    filter: InputOf<'ListAllRuns'> & { user_id?: string },
  ): Promise<Page<RunRecord>> {
    const { status, user_id, limit = DEFAULT_LIMIT } = filter;
    const cursor = positionOf(filter.cursor);
    await this.caughtUp(tenant);
    const { rows } = await this.database.ask((db) => {
      let query = db
        .selectFrom('projector.runs')
        .selectAll()
        .where('parked', '=', false)
        .where('throwaway', '=', false)
        .where('tenant', '=', tenant);
      if (status?.length) query = query.where('status', 'in', [...new Set(status)]);
      if (user_id) query = query.where('user_id', '=', user_id);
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

  private caughtUp(tenant: string): Promise<void> {
    const subject = `runnel.log.${subjectToken(tenant)}.session.>`;
    return awaitProjection(this.database, this.broker, HISTORY_SCHEMA, [subject]);
  }
}
