import type {
  AccountEvent,
  AuditEvent,
  MemoryEvent,
  NewAccountEvent,
  NewAuditEvent,
  NewMemoryEvent,
  NewSessionEvent,
  NewTenantEvent,
  NewUsageEvent,
  NewUserEvent,
  SessionEvent,
  TenantEvent,
  UsageEvent,
  UserEvent,
} from '@runnel/contracts';
import type {
  AccountState,
  Chain,
  MemoryState,
  Revocations,
  Session,
  Tenant,
} from '@runnel/domain';
import type { EventLog } from '@runnel/event-log';
import { Decisions } from './decisions';

/** The only way to write to the log. */
export class Commands {
  readonly sessions: Decisions<Session, NewSessionEvent, SessionEvent>;
  readonly tenants: Decisions<Tenant, NewTenantEvent, TenantEvent>;

  readonly users: Decisions<Revocations, NewUserEvent, UserEvent>;
  readonly memories: Decisions<MemoryState, NewMemoryEvent, MemoryEvent>;
  readonly accounts: Decisions<AccountState, NewAccountEvent, AccountEvent>;
  readonly usage: Decisions<{ through: number }, NewUsageEvent, UsageEvent>;
  readonly audits: Decisions<Chain, NewAuditEvent, AuditEvent>;

  constructor(log: EventLog) {
    this.sessions = new Decisions(log.sessions, ({ id }) => ({ session_id: id }));
    this.tenants = new Decisions(log.tenants);
    this.users = new Decisions(log.users);
    this.memories = new Decisions(log.memories);
    this.accounts = new Decisions(log.accounts);
    this.usage = new Decisions(log.usage);
    this.audits = new Decisions(log.audits);
  }
}
