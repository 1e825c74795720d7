import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { NewTenantEvent, TenantEvent } from '@runnel/contracts';
import {
  Aggregates,
  EventLog,
  Followers,
  type Journal,
  type Kind,
  type Origin,
} from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { applyToTenant, initialTenant, type Tenant } from './domain/tenant';

const TENANT_KIND: Kind<Tenant, TenantEvent> = {
  name: 'tenant',
  initial: initialTenant,
  apply: applyToTenant,
  startsOver: [],
};

export type TenantJournal = Journal<Tenant, TenantEvent>;

/** How long a replica trusts its copy of a tenant's keys, settings and agents. */
export const TENANT_MAX_AGE_MS = 200;

/** Each tenant's keys, settings, agents and prompts. */
@Injectable()
export class Tenants
  extends Aggregates<Tenant, NewTenantEvent, TenantEvent>
  implements OnApplicationShutdown
{
  // A revocation is always due, as far as an open stream knows.
  readonly followers = new Followers<Tenant, TenantEvent>(this, () => true);

  constructor(log: EventLog, settings: Settings) {
    super(TENANT_KIND, log, { cacheBytes: settings.get().log.tenant_cache_bytes });
  }

  async get(id: string, maxAgeMs = TENANT_MAX_AGE_MS): Promise<Tenant> {
    return (await this.read({ tenant: id, id }, maxAgeMs)).state;
  }

  /** Changes a tenant's record, and returns only when no replica can still trust the old one. */
  async change(
    id: string,
    decide: (tenant: Tenant) => NewTenantEvent[],
    origin: Origin,
  ): Promise<Tenant> {
    const { journal } = await this.execute({ tenant: id, id }, decide, origin);
    await sleep(TENANT_MAX_AGE_MS + 5);
    return journal.state;
  }

  onApplicationShutdown(): void {
    this.followers.close();
  }
}
