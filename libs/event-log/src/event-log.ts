import type { SessionEvent, TenantEvent } from '@runnel/contracts';
import type { Session, Tenant } from '@runnel/domain';
import type { Artifacts } from './artifacts';
import type { Broker } from './broker/broker';
import { EventCodec } from './journals/event-codec';
import { Followers } from './journals/followers';
import { SESSION_KIND, TENANT_KIND } from './journals/journal';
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
  readonly claims: RequestClaims;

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
    this.claims = new RequestClaims(broker);
  }

  close(): void {
    this.sessionFollowers.close();
    this.tenantFollowers.close();
  }
}
