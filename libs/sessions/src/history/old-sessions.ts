import { Inject, Injectable } from '@nestjs/common';
import { Tenants } from '@runnel/access';
import { LOGGER, Settings, type Logger } from '@runnel/host';
import { Database } from '@runnel/projections';
import { SessionErasure } from '../session-erasure';
import {
  fillLastTimes,
  overdueThrowaways,
  sessionsEndedBefore,
  sessionsIdleSince,
  tenantsWithSessions,
} from './retention';

const ERASURES_A_SWEEP = 100;

const before = (ageMs: number): Date => new Date(Math.max(0, Date.now() - ageMs));

/** Erases the sessions whose time is up. Each sweep says whether more are due. */
@Injectable()
export class OldSessions {
  constructor(
    private readonly tenants: Tenants,
    private readonly database: Database,
    private readonly erasure: SessionErasure,
    private readonly settings: Settings,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  async eraseThrowaways(): Promise<boolean> {
    const refs = await overdueThrowaways(this.database, Date.now(), ERASURES_A_SWEEP);
    await Promise.all(refs.map((ref) => this.erasure.eraseSession(ref, {})));
    return false;
  }

  async eraseOld(): Promise<boolean> {
    let more = false;
    for (const tenant of await tenantsWithSessions(this.database)) {
      const known = this.settings.of(await this.tenants.get(tenant, 5000));
      if (known.retention_ms === undefined && known.retention_idle_ms === undefined) continue;
      // An older copy may only put an erasure off, never bring one about.
      const { retention_ms, retention_idle_ms } = this.settings.of(await this.tenants.get(tenant));
      if (retention_ms !== undefined)
        more = (await this.eraseEnded(tenant, before(retention_ms))) || more;
      if (retention_idle_ms !== undefined)
        more = (await this.eraseIdle(tenant, before(retention_idle_ms))) || more;
    }
    return more;
  }

  private async eraseEnded(tenant: string, time: Date): Promise<boolean> {
    const ids = await sessionsEndedBefore(this.database, tenant, time, ERASURES_A_SWEEP);
    await Promise.all(ids.map((id) => this.erasure.eraseSession({ tenant, id }, {})));
    this.report(tenant, 'retention_ms', ids.length);
    return ids.length === ERASURES_A_SWEEP;
  }

  private async eraseIdle(tenant: string, time: Date): Promise<boolean> {
    const lacksTimes = await fillLastTimes(this.database, tenant);
    const ids = await sessionsIdleSince(this.database, tenant, time, ERASURES_A_SWEEP);
    const erased = await Promise.all(
      ids.map((id) => this.erasure.eraseIfIdle({ tenant, id }, time)),
    );
    const count = erased.filter(Boolean).length;
    this.report(tenant, 'retention_idle_ms', count);
    return lacksTimes || (ids.length === ERASURES_A_SWEEP && count > 0);
  }

  private report(tenant: string, setting: string, sessions: number): void {
    if (sessions > 0) this.logger.info({ tenant, sessions }, `erased sessions under ${setting}`);
  }
}
