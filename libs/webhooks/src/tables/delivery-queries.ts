import { Injectable } from '@nestjs/common';
import {
  RunnelError,
  subjectToken,
  type InputOf,
  type Page,
  type WebhookDelivery,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import {
  awaitProjection,
  Database,
  pageOfRows,
  positionOf,
  type PageRow,
} from '@runnel/projections';
import { WEBHOOK_SCHEMA, type DeliveryRow } from './schema';

/** Each query sees every event that was acknowledged before it began. */
@Injectable()
export class DeliveryQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  async list(
    tenant: string,
    input: InputOf<'ListWebhookDeliveries'>,
  ): Promise<Page<WebhookDelivery>> {
    const { webhook_id, status = [], limit = 100 } = input;
    const cursor = positionOf(input.cursor);
    await this.caughtUp(tenant);
    const rows = await this.database.ask((db) => {
      let query = db
        .selectFrom('webhooks.deliveries')
        .selectAll()
        .where('webhook_id', '=', webhook_id);
      if (status.length > 0) query = query.where('status', 'in', [...new Set(status)]);
      if (cursor) query = query.where('position', '<', cursor);
      return query
        .orderBy('position', 'desc')
        .limit(limit + 1)
        .execute();
    });
    return pageOfRows(rows.map(viewOf), limit);
  }

  async require(
    tenant: string,
    webhookId: string,
    id: string,
  ): Promise<{ position: number; record: WebhookDelivery }> {
    await this.caughtUp(tenant);
    const row = await this.database.ask((db) =>
      db
        .selectFrom('webhooks.deliveries')
        .selectAll()
        .where('webhook_id', '=', webhookId)
        .where('id', '=', id)
        .executeTakeFirst(),
    );
    if (row) return viewOf(row);
    throw new RunnelError(
      'delivery_not_found',
      `The webhook has no delivery "${id}". Its event may have been erased.`,
    );
  }

  private caughtUp(tenant: string): Promise<void> {
    return awaitProjection(this.database, this.broker, WEBHOOK_SCHEMA, [
      `runnel.log.${subjectToken(tenant)}.>`,
    ]);
  }
}

function viewOf(row: DeliveryRow): PageRow<WebhookDelivery> & { record: WebhookDelivery } {
  const { position, id, type, session_id, run_id, status, attempts, response_status, error } = row;
  const record = {
    ...{ id, type, session_id, run_id, status, attempts, response_status, error },
    created_at: row.created_at.toISOString(),
    last_attempt_at: row.last_attempt_at?.toISOString() ?? null,
    next_attempt_at: row.next_attempt_at?.toISOString() ?? null,
  };
  return { position, record };
}
