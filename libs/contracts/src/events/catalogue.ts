import type { z } from 'zod';
import { AUDIT_EVENTS } from './audit-events';
import { ACCOUNT_EVENTS, USAGE_EVENTS } from './billing-events';
import { LONE_EVENTS } from './lone-events';
import { MEMORY_EVENTS } from './memory-events';
import { RUN_EVENTS, SESSION_EVENTS } from './session-events';
import { TENANT_EVENTS } from './tenant-events';
import { USER_EVENTS } from './user-events';

/** Every stored event type, by the kind of resource in its subject. */
export const EVENT_CATALOGUE: Record<string, Record<string, z.ZodObject>> = {
  session: { ...SESSION_EVENTS, ...RUN_EVENTS },
  tenant: TENANT_EVENTS,
  user: USER_EVENTS,
  memory: MEMORY_EVENTS,
  account: ACCOUNT_EVENTS,
  usage: USAGE_EVENTS,
  audit: AUDIT_EVENTS,
  ...LONE_EVENTS,
};
