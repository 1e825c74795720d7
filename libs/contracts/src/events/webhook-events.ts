import { z } from 'zod';
import { Count } from '../primitives';
import { DeliveryOutcome } from '../webhooks';
import { defineEvent } from './definition';
import type { Decided, Stamp } from './envelope';

/** What became of one webhook's deliveries. With these in the log, a rebuild sends nothing again. */
export const WEBHOOK_EVENTS = {
  'delivery.attempted': defineEvent({
    data: z
      .object({ outcomes: z.array(DeliveryOutcome) })
      .describe('Some events were sent, or given up.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'delivery.retried': defineEvent({
    data: z.object({ position: Count }).describe('An event is to be sent again.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'delivery.abandoned': defineEvent({
    data: z.object({}).describe('A backup was restored, so all pending deliveries have failed.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewWebhookEvent = Decided<typeof WEBHOOK_EVENTS>;
export type WebhookEvent = NewWebhookEvent & Stamp;
