import { Injectable } from '@nestjs/common';
import { TenantSettings, type OutputOf } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import type { Call, Reply } from '../callers/call';
import type { Tenant } from '../domain/tenant';
import { changeSettings } from '../domain/tenant-deciders';
import { Tenants } from '../tenants';

const OWN_KEYS = TenantSettings.keyof().options;

@Injectable()
export class SettingsHandlers {
  constructor(
    private readonly tenants: Tenants,
    private readonly settings: Settings,
  ) {}

  GetSettings({ caller }: Call<'GetSettings'>): Reply<'GetSettings'> {
    return Promise.resolve(this.viewOf(caller.tenant));
  }

  async UpdateSettings(call: Call<'UpdateSettings'>): Reply<'UpdateSettings'> {
    this.settings.requireAllowed(call.caller.tenant.id, call.input);
    return this.viewOf(
      await this.tenants.change(
        call.caller.tenant.id,
        (tenant) => changeSettings(tenant, call.input),
        call.origin,
      ),
    );
  }

  /** The rest of the configuration is the operator's business. */
  private viewOf({ id, settings }: Tenant): OutputOf<'GetSettings'> {
    const config = this.settings.get(settings, id);
    const layers = this.settings
      .explain(settings, id)
      .filter(({ key }) => OWN_KEYS.some((own) => key.split('.')[0] === own));
    return { ...Object.fromEntries(OWN_KEYS.map((key) => [key, config[key]])), layers };
  }
}
