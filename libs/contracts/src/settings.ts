import { z } from 'zod';
import { Policies } from './policies';
import { DurationMs, TtlMs } from './primitives';

const flag = z.boolean().nullish();
const duration = DurationMs.nullish();

/** The settings that a tenant's admin may change. In a patch, null removes one. */
export const TenantSettings = z
  .strictObject({
    telemetry_enabled: flag,
    audit_logging_enabled: flag,
    record_provider_traffic: flag,
    policies: Policies.nullish(),
    retention_ms: TtlMs.nullish(),
    retention_idle_ms: TtlMs.nullish(),
    cancel_on_disconnect: flag,
    features: z
      .strictObject({ memory: flag, workspaces: flag, mcp: flag, own_provider_keys: flag })
      .meta({ id: 'FeatureFlags' })
      .nullish(),
    user_tokens: z.strictObject({ strict: flag }).meta({ id: 'UserTokenSettings' }).nullish(),
    timeouts: z
      .strictObject({ first_token_ms: duration, idle_ms: duration, run_ms: duration })
      .meta({ id: 'Timeouts' })
      .nullish(),
  })
  .meta({ id: 'TenantSettings' });
export type TenantSettings = z.infer<typeof TenantSettings>;

export const SettingLayer = z.enum(['override', 'tenant', 'environment', 'file', 'default']);
export type SettingLayer = z.infer<typeof SettingLayer>;

export const Setting = z
  .object({ key: z.string(), value: z.unknown(), layer: SettingLayer })
  .meta({ id: 'Setting' });
export type Setting = z.infer<typeof Setting>;
