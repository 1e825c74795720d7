import { AUDIT_EVENTS } from './audit-events';
import { ACCOUNT_EVENTS, USAGE_EVENTS } from './billing-events';
import type { EventDefinition } from './definition';
import { MEMORY_EVENTS } from './memory-events';
import { RUN_EVENTS, SESSION_EVENTS } from './session-events';
import { STANDALONE_EVENTS } from './standalone-events';
import { TENANT_EVENTS } from './tenant-events';
import { USER_EVENTS } from './user-events';
import { WEBHOOK_EVENTS } from './webhook-events';

type AnyEvent = Omit<EventDefinition, 'visibility'> & { visibility: object | 'none' };
type Catalogue = Record<string, AnyEvent>;

/** Every stored event type, by the kind of resource in its subject. */
export const EVENT_CATALOGUE: Record<string, Catalogue> & { session: Catalogue } = {
  session: { ...SESSION_EVENTS, ...RUN_EVENTS },
  tenant: TENANT_EVENTS,
  user: USER_EVENTS,
  memory: MEMORY_EVENTS,
  account: ACCOUNT_EVENTS,
  usage: USAGE_EVENTS,
  audit: AUDIT_EVENTS,
  webhook: WEBHOOK_EVENTS,
  ...STANDALONE_EVENTS,
};

/** The subjects, in any tenant, of the event types that have this flag. */
export function subjectsOfEvents(flag: 'dispatches' | 'billed'): string[] {
  return Object.entries(EVENT_CATALOGUE).flatMap(([kind, events]) =>
    Object.entries(events)
      .filter(([, definition]) => definition[flag])
      .map(([type]) => `runnel.log.*.${kind}.*.${type}`),
  );
}
