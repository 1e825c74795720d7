import { Injectable } from '@nestjs/common';
import type { Ref } from '@runnel/contracts';
import { Database } from '@runnel/projections';
import { sql } from 'kysely';
import type { Due } from '../domain/attempts';

const DELIVERIES = sql.table('webhooks.deliveries');
const ENDPOINTS = sql.table('webhooks.endpoints');
const REMOVED_A_SWEEP = 5000;

const inMs = (ms: number): ReturnType<typeof sql<Date>> =>
  sql<Date>`now() + ${ms} * interval '1 ms'`;

/** The pending deliveries, as the sender sees them. One replica at a time works on an endpoint. */
@Injectable()
export class DeliveryQueue {
  constructor(private readonly database: Database) {}

  /** Takes the endpoints that have something due, those that have waited longest first. */
  async lease(limit: number, forMs: number): Promise<Ref[]> {
    const { rows } = await sql<Ref>`
      update ${ENDPOINTS} set busy_until = ${inMs(forMs)} where id in (
        select id from ${ENDPOINTS}
        where tenant <> '' and busy_until <= now() and exists (
          select from ${DELIVERIES} where webhook_id = endpoints.id and status = 'pending' and next_attempt_at <= ${new Date()}
        )
        order by busy_until limit ${limit} for update skip locked
      ) returning tenant, id
    `.execute(this.database.db);
    return rows;
  }

  async release(id: string, restMs: number): Promise<void> {
    await sql`update ${ENDPOINTS} set busy_until = ${inMs(restMs)} where id = ${id}`.execute(
      this.database.db,
    );
  }

  /**
   * Gives none until the rows hold the endpoint's outcomes up to a log position. That is checked in the
   * same statement, since a rebuild may begin at any moment.
   */
  due(id: string, through: number, limit: number): Promise<Due[]> {
    return this.database.db
      .selectFrom('webhooks.deliveries')
      .select(['position', 'failures', 'since'])
      .where('webhook_id', '=', id)
      .where(sql<boolean>`status = 'pending'`)
      .where('next_attempt_at', '<=', new Date())
      .where(sql<boolean>`(select position from ${sql.table('webhooks.checkpoint')}) >= ${through}`)
      .orderBy('next_attempt_at')
      .orderBy('position')
      .limit(limit)
      .execute();
  }

  /** Removes some deliveries that are old, or whose webhook is gone. Says if there are more. */
  async sweep(endedBefore: Date): Promise<boolean> {
    const { numAffectedRows = 0n } = await sql`
      with emptied as (
        delete from ${ENDPOINTS} where tenant = '' and not exists (select from ${DELIVERIES} where webhook_id = endpoints.id)
      )
      delete from ${DELIVERIES} where ctid = any(array(
        (select ctid from ${DELIVERIES} where status <> 'pending' and since < ${endedBefore} limit ${REMOVED_A_SWEEP})
        union all
        (select own.ctid from ${ENDPOINTS}, lateral (select ctid from ${DELIVERIES} where webhook_id = endpoints.id limit ${REMOVED_A_SWEEP}) as own
          where tenant = '' limit ${REMOVED_A_SWEEP})
      ))
    `.execute(this.database.db);
    return numAffectedRows >= REMOVED_A_SWEEP;
  }
}
