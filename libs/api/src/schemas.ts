import { AUDIT_SCHEMA } from '@runnel/audit';
import { BILLING_SCHEMA } from '@runnel/billing';
import { MEMORY_SCHEMA } from '@runnel/memory';
import type { Schema } from '@runnel/projections';
import { HISTORY_SCHEMA } from '@runnel/sessions';
import { WEBHOOK_SCHEMA } from '@runnel/webhooks';

/** Every projection, for whatever reports on all of them or rebuilds them. */
export const SCHEMAS: readonly Schema[] = [
  HISTORY_SCHEMA,
  MEMORY_SCHEMA,
  BILLING_SCHEMA,
  AUDIT_SCHEMA,
  WEBHOOK_SCHEMA,
];
