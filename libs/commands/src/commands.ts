import type { NewSessionEvent, NewTenantEvent, SessionEvent, TenantEvent } from '@runnel/contracts';
import type { Session, Tenant } from '@runnel/domain';
import type { EventLog } from '@runnel/event-log';
import { Decisions } from './decisions';

/** The only way to write to the log. */
export class Commands {
  readonly sessions: Decisions<Session, NewSessionEvent, SessionEvent>;
  readonly tenants: Decisions<Tenant, NewTenantEvent, TenantEvent>;

  constructor(log: EventLog) {
    this.sessions = new Decisions(log.sessions, ({ id }) => ({ session_id: id }));
    this.tenants = new Decisions(log.tenants, () => ({}));
  }
}
