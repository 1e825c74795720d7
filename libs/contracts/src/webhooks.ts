import { z } from 'zod';
import { Count, Time } from './primitives';

export const Webhook = z
  .object({ id: z.string(), url: z.string(), types: z.array(z.string()), created_at: Time })
  .meta({ id: 'Webhook' });
export type Webhook = z.infer<typeof Webhook>;

export const DeliveryStatus = z.enum(['pending', 'delivered', 'failed']);
export type DeliveryStatus = z.infer<typeof DeliveryStatus>;

export const WebhookDelivery = z
  .object({
    id: z.string().describe("The event's id, which is also the header `webhook-id`."),
    type: z.string(),
    session_id: z.string().nullable(),
    run_id: z.string().nullable(),
    status: DeliveryStatus,
    attempts: Count,
    response_status: Count.nullable().describe('Of the last attempt.'),
    error: z.string().nullable(),
    created_at: Time,
    last_attempt_at: Time.nullable(),
    next_attempt_at: Time.nullable(),
  })
  .meta({ id: 'WebhookDelivery' });
export type WebhookDelivery = z.infer<typeof WebhookDelivery>;

export const DeliveryOutcome = z
  .object({
    position: Count.describe('Where the event stands in the log.'),
    status: z
      .enum([...DeliveryStatus.options, 'dropped'])
      .describe('`dropped` is for an event that was erased.'),
    sent: z.boolean().describe('False if it was given up without another request.'),
    response_status: Count.optional(),
    error: z.string().optional(),
    next_attempt_at: Time.optional(),
  })
  .meta({ id: 'DeliveryOutcome' });
export type DeliveryOutcome = z.infer<typeof DeliveryOutcome>;
