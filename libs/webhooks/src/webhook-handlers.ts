import { Injectable } from '@nestjs/common';
import { randomUnique, Tenants, type Call, type Reply } from '@runnel/access';
import {
  createWebhook,
  deleteWebhook,
  requireWebhook,
  type SealedWebhook,
} from '@runnel/access/domain';
import type { Webhook } from '@runnel/contracts';
import { appendUnguarded, Broker } from '@runnel/event-log';
import { pageOfList } from '@runnel/projections';
import { requireSentTypes } from './domain/event-types';
import { Endpoints } from './endpoints';
import { DeliveryQueries } from './tables/delivery-queries';

const viewOf = ({ sealed: _sealed, ...webhook }: SealedWebhook): Webhook => webhook;

@Injectable()
export class WebhookHandlers {
  constructor(
    private readonly tenants: Tenants,
    private readonly endpoints: Endpoints,
    private readonly deliveries: DeliveryQueries,
    private readonly broker: Broker,
  ) {}

  async CreateWebhook({
    caller,
    origin,
    input: { url, types = [] },
  }: Call<'CreateWebhook'>): Reply<'CreateWebhook'> {
    this.endpoints.requireAllowed(url);
    requireSentTypes(types);
    const id = `whk_${randomUnique()}`;
    const { secret, sealed } = await this.endpoints.newSecret(caller.tenant.id, id);
    const data = { webhook_id: id, url, types: [...new Set(types)], sealed };
    const tenant = await this.tenants.change(
      caller.tenant.id,
      (now) => createWebhook(now, data),
      origin,
    );
    return { ...viewOf(requireWebhook(tenant, id)), secret };
  }

  ListWebhooks({ caller, input }: Call<'ListWebhooks'>): Reply<'ListWebhooks'> {
    return Promise.resolve(pageOfList(Array.from(caller.tenant.webhooks.values(), viewOf), input));
  }

  GetWebhook({ caller, input }: Call<'GetWebhook'>): Reply<'GetWebhook'> {
    return Promise.resolve(viewOf(requireWebhook(caller.tenant, input.webhook_id)));
  }

  async DeleteWebhook({ caller, origin, input }: Call<'DeleteWebhook'>): Reply<'DeleteWebhook'> {
    const webhook = requireWebhook(caller.tenant, input.webhook_id);
    await this.tenants.change(caller.tenant.id, (now) => deleteWebhook(now, webhook.id), origin);
    return viewOf(webhook);
  }

  ListWebhookDeliveries({
    caller,
    input,
  }: Call<'ListWebhookDeliveries'>): Reply<'ListWebhookDeliveries'> {
    requireWebhook(caller.tenant, input.webhook_id);
    return this.deliveries.list(caller.tenant.id, input);
  }

  async RetryWebhookDelivery({
    caller,
    origin,
    input,
  }: Call<'RetryWebhookDelivery'>): Reply<'RetryWebhookDelivery'> {
    const ref = {
      tenant: caller.tenant.id,
      id: requireWebhook(caller.tenant, input.webhook_id).id,
    };
    const { position, record } = await this.deliveries.require(
      ref.tenant,
      ref.id,
      input.delivery_id,
    );
    await appendUnguarded(this.broker, 'webhook', ref, {
      type: 'delivery.retried',
      actor: origin.actor,
      data: { position },
    });
    return { ...record, status: 'pending', next_attempt_at: new Date().toISOString() };
  }
}
