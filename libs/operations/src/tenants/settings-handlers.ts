import { Injectable } from '@nestjs/common';
import { Commands } from '@runnel/commands';
import { TenantSettings, type OutputOf } from '@runnel/contracts';
import { changeSettings, type Tenant } from '@runnel/domain';
import { Settings } from '@runnel/platform';
import type { Call, Reply } from '../runner/call';
import { changeTenant } from './change-tenant';

const OWN_KEYS = TenantSettings.keyof().options;

@Injectable()
export class SettingsHandlers {
  constructor(
    private readonly commands: Commands,
    private readonly settings: Settings,
  ) {}

  GetSettings({ caller }: Call<'GetSettings'>): Reply<'GetSettings'> {
    return Promise.resolve(this.viewOf(caller.tenant));
  }

  async UpdateSettings(call: Call<'UpdateSettings'>): Reply<'UpdateSettings'> {
    this.settings.requireAllowed(call.caller.tenant.id, call.input);
    return this.viewOf(
      await changeTenant(this.commands, call, (tenant) => changeSettings(tenant, call.input)),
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
