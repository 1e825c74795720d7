import type {
  AccountEvent,
  AuditEvent,
  MemoryEvent,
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
import type { Artifacts } from './artifacts';
import type { Broker } from './broker/broker';
import { EventCodec } from './journals/event-codec';
import { Followers } from './journals/followers';
import {
  ACCOUNT_KIND,
  AUDIT_KIND,
  MEMORY_KIND,
  SESSION_KIND,
  TENANT_KIND,
  USAGE_KIND,
  USER_KIND,
} from './journals/kinds';
import { Journals, type JournalsOptions } from './journals/journals';
import { RequestClaims } from './journals/request-claims';
import { SessionFeeds } from './live/session-feeds';

/** One process's view of the log. */
export class EventLog {
  readonly codec: EventCodec;
  readonly sessions: Journals<Session, SessionEvent>;
  readonly sessionFollowers: Followers<Session, SessionEvent>;
  readonly feeds: SessionFeeds;
  readonly tenants: Journals<Tenant, TenantEvent>;
  readonly tenantFollowers: Followers<Tenant, TenantEvent>;
  readonly users: Journals<Revocations, UserEvent>;
  readonly userFollowers: Followers<Revocations, UserEvent>;
  readonly claims: RequestClaims;
  readonly memories: Journals<MemoryState, MemoryEvent>;
  readonly accounts: Journals<AccountState, AccountEvent>;
  readonly usage: Journals<{ through: number }, UsageEvent>;
  readonly audits: Journals<Chain, AuditEvent>;

  constructor(
    readonly broker: Broker,
    readonly artifacts: Artifacts,
    options: JournalsOptions,
  ) {
    this.codec = new EventCodec(artifacts);
    this.sessions = new Journals(SESSION_KIND, broker, this.codec, options);
    this.sessionFollowers = new Followers(this.sessions, (session) => session.live.size > 0);
    this.feeds = new SessionFeeds(this.sessions, this.sessionFollowers);
    this.tenants = new Journals(TENANT_KIND, broker, this.codec, {
      cacheBytes: options.cacheBytes,
    });
    // A revocation is always due, as far as an open stream knows.
    this.tenantFollowers = new Followers(this.tenants, () => true);
    const small = { cacheBytes: Math.ceil(options.cacheBytes / 4) };
    this.users = new Journals(USER_KIND, broker, this.codec, small);
    this.userFollowers = new Followers(this.users, () => false);
    this.memories = new Journals(MEMORY_KIND, broker, this.codec, small);
    this.accounts = new Journals(ACCOUNT_KIND, broker, this.codec, small);
    this.usage = new Journals(USAGE_KIND, broker, this.codec, small);
    this.audits = new Journals(AUDIT_KIND, broker, this.codec, small);
    this.claims = new RequestClaims(broker);
  }

  close(): void {
    this.sessionFollowers.close();
    this.tenantFollowers.close();
    this.userFollowers.close();
  }
}
