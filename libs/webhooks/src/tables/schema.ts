import type { WebhookDelivery } from '@runnel/contracts';
import type { Schema } from '@runnel/projections';
import type { Generated } from 'kysely';
import { WEBHOOK_MIGRATIONS } from './migrations';

export interface DeliveryRow extends Omit<WebhookDelivery, `${string}_at`> {
  webhook_id: string;
  position: number;
  /** The start of the subjects of the event's session or memory, by which an erasure finds the row. */
  resource: string;
  failures: number;
  created_at: Date;
  /** When it was last made pending. */
  since: Date;
  last_attempt_at: Date | null;
  next_attempt_at: Date | null;
}

declare module '@runnel/projections' {
  interface Tables {
    'webhooks.endpoints': {
      id: string;
      tenant: string;
      types: string[];
      /** Until then a replica is sending to it, or it is being left to recover. */
      busy_until: Generated<Date>;
    };
    'webhooks.deliveries': DeliveryRow;
  }
}

export const WEBHOOK_SCHEMA: Schema = {
  name: 'webhooks',
  migrations: WEBHOOK_MIGRATIONS,
  subjects: ['runnel.log.>'],
};

/** The event that ends a resource of each kind that can be erased. */
export const TOMBSTONES: Partial<Record<string, string>> = {
  session: 'session.erased',
  memory: 'memory.forgotten',
};
