import { z } from 'zod';
import { pageOf, pageQuery } from '../primitives';
import { DeliveryStatus, Webhook, WebhookDelivery } from '../webhooks';
import { operation } from './operation';

const admin = { scope: 'admin' } as const;
const target = { webhook_id: z.string() };

export const WEBHOOK_OPERATIONS = {
  CreateWebhook: operation({
    ...admin,
    summary: 'Have events sent to a URL. Only this answer shows the secret that signs them.',
    method: 'POST',
    path: '/v1/webhooks',
    statuses: [201],
    input: {
      url: z.url({ protocol: /^https?$/, error: 'must be an http(s) URL' }).max(2048),
      types: z
        .array(z.string().max(64))
        .max(128)
        .optional()
        .describe('Such as `run.completed` or `run.*`. With none, it serves only tools.'),
    },
    output: Webhook.extend({ secret: z.string() }),
  }),
  ListWebhooks: operation({
    ...admin,
    summary: 'List webhooks.',
    method: 'GET',
    path: '/v1/webhooks',
    input: pageQuery,
    output: pageOf(Webhook),
  }),
  GetWebhook: operation({
    ...admin,
    summary: 'Get a webhook.',
    method: 'GET',
    path: '/v1/webhooks/{webhook_id}',
    input: target,
    output: Webhook,
  }),
  DeleteWebhook: operation({
    ...admin,
    summary: 'Delete a webhook, with its deliveries.',
    method: 'DELETE',
    path: '/v1/webhooks/{webhook_id}',
    input: target,
    output: Webhook,
  }),
  ListWebhookDeliveries: operation({
    ...admin,
    summary: "List a webhook's deliveries, newest first.",
    method: 'GET',
    path: '/v1/webhooks/{webhook_id}/deliveries',
    input: { ...target, status: z.array(DeliveryStatus).optional(), ...pageQuery },
    output: pageOf(WebhookDelivery),
  }),
  RetryWebhookDelivery: operation({
    ...admin,
    summary: 'Send an event again now, under the same id.',
    method: 'POST',
    path: '/v1/webhooks/{webhook_id}/deliveries/{delivery_id}/retry',
    input: { ...target, delivery_id: z.string().regex(/^[\w-]{1,64}$/, "must be an event's id") },
    output: WebhookDelivery,
  }),
};
