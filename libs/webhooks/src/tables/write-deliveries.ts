import {
  logSubject,
  parseSubject,
  type LogEvent,
  type TenantEvent,
  type WebhookEvent,
} from '@runnel/contracts';
import type { Delivered, EventLog } from '@runnel/event-log';
import { insertRows, type Row, type Tx } from '@runnel/projections';
import { sql } from 'kysely';
import { isWanted } from '../domain/event-types';
import { TOMBSTONES } from './schema';

const typeIn = (subject: string): string => subject.split('.').slice(5).join('.');

/** Makes a delivery of each event that a webhook wants, and applies what the log says became of them. Says if it made any. */
export async function writeDeliveries(
  tx: Tx,
  { codec }: EventLog,
  records: Delivered[],
): Promise<boolean> {
  if (records.length === 0) return false;
  const tenants = [...new Set(records.map(({ subject }) => parseSubject(subject).ref.tenant))];
  const load = async (): Promise<Map<string, { id: string; types: string[] }[]>> =>
    Map.groupBy(
      await tx
        .selectFrom('webhooks.endpoints')
        .selectAll()
        .where('tenant', 'in', tenants)
        .execute(),
      ({ tenant }) => tenant,
    );
  let endpoints = await load();
  let hasWork = false;
  const rows: Row[] = [];
  const flush = (): Promise<void> => insertRows(tx, 'webhooks.deliveries', rows.splice(0));
  for (const record of records) {
    const { subject, position } = record;
    const { kind, ref } = parseSubject(subject);
    const type = typeIn(subject);
    if (kind === 'tenant' && type.startsWith('webhook.')) {
      await flush();
      await changeEndpoint(tx, codec.decodeInline<TenantEvent>(record).event);
      endpoints = await load();
    }
    const own = endpoints.get(ref.tenant);
    if (!own) continue;
    const resource = logSubject(kind, ref, '');
    if (kind === 'webhook') {
      await flush();
      await applyOutcomes(tx, ref.id, (await codec.decode<WebhookEvent>(record)).event);
      hasWork = true;
    } else if (type === TOMBSTONES[kind]) {
      await flush();
      await tx.deleteFrom('webhooks.deliveries').where('resource', '=', resource).execute();
    }
    const wanting = own.filter(({ types }) => isWanted(types, type));
    if (wanting.length === 0) continue;
    const { id, session_id, run_id, time } = codec.decodeInline<LogEvent>(record).event;
    const times = { created_at: time, since: time, next_attempt_at: time };
    for (const { id: webhook_id } of wanting)
      rows.push({ webhook_id, position, id, resource, type, session_id, run_id, ...times });
    hasWork = true;
  }
  await flush();
  return hasWork;
}

async function changeEndpoint(tx: Tx, { type, tenant, data }: TenantEvent): Promise<void> {
  if (type === 'webhook.created')
    await tx
      .insertInto('webhooks.endpoints')
      .values({ id: data.webhook_id, tenant, types: data.types })
      .execute();
  // Its deliveries may be many, so the sweep takes them.
  if (type === 'webhook.deleted')
    await tx
      .updateTable('webhooks.endpoints')
      .set({ tenant: '' })
      .where('id', '=', data.webhook_id)
      .execute();
}

async function applyOutcomes(
  tx: Tx,
  webhookId: string,
  { type, data, time }: WebhookEvent,
): Promise<void> {
  const at = new Date(time);
  const own = tx.updateTable('webhooks.deliveries').where('webhook_id', '=', webhookId);
  if (type === 'delivery.retried') {
    await own
      .set({ status: 'pending', failures: 0, since: at, next_attempt_at: at })
      .where('position', '=', data.position)
      .execute();
    return;
  }
  if (type === 'delivery.abandoned') {
    const error =
      'It was pending in a backup that has been restored, so it may have been sent already.';
    await own
      .set({ status: 'failed', error, next_attempt_at: null })
      .where('status', '=', 'pending')
      .execute();
    return;
  }
  const table = sql.table('webhooks.deliveries');
  // A late failure from a replica that was frozen must not undo a success.
  await sql`
    with outcomes as (
      select * from json_to_recordset(${JSON.stringify(data.outcomes)}::json)
        as given (position bigint, status text, sent boolean, response_status integer, error text, next_attempt_at timestamptz)
    ), dropped as (
      delete from ${table} where webhook_id = ${webhookId} and position in (select position from outcomes where status = 'dropped')
    )
    update ${table} set
      status = outcomes.status,
      attempts = attempts + sent::int,
      failures = failures + sent::int,
      response_status = case when sent then outcomes.response_status else deliveries.response_status end,
      error = case when sent then outcomes.error else coalesce(deliveries.error, outcomes.error) end,
      last_attempt_at = case when sent then ${at}::timestamptz else last_attempt_at end,
      next_attempt_at = outcomes.next_attempt_at
    from outcomes
    where webhook_id = ${webhookId} and deliveries.position = outcomes.position
      and outcomes.status <> 'dropped' and (deliveries.status = 'pending' or outcomes.status = 'delivered')
  `.execute(tx);
}
