import { AsyncLocalStorage } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import { Config, RunnelError, StartupError } from '@runnel/contracts';
import type { Feature, JsonObject, Setting, SettingLayer, TenantSettings } from '@runnel/contracts';
import { isObject, mergePatch, redact, stackPolicies, type Tenant } from '@runnel/domain';
import { check, describeFault } from '../input/validate';
import { chooseProviders } from './choose-providers';
import { readConfigFile, type Environment } from './config-file';
import { readEnvironment } from './environment';

type Patch<Value> = Value extends JsonObject
  ? { [Key in keyof Value]?: Patch<Value[Key]> | null }
  : Value;
export type ConfigPatch = Patch<Config>;

export const DEFAULT_DATA_FOLDER = '.runnel';

export interface SettingsSources {
  env: Environment;
  /** The configuration file; else `RUNNEL_CONFIG`, else `runnel.yaml` if there is one. */
  config?: string;
  model?: string;
  /** The data folder; else `RUNNEL_DATA`. */
  data?: string;
}

/** Resolves a setting through its layers: override, tenant, environment, file, default. */
export class Settings {
  private readonly base: Config;
  private readonly overrides = new AsyncLocalStorage<JsonObject>();
  private readonly byTenant = new WeakMap<TenantSettings, Config>();

  constructor(
    private readonly file: JsonObject = {},
    private readonly environment: JsonObject = {},
    providersFrom: (configured: Config['providers']) => Config['providers'] = (configured) =>
      chooseProviders(configured, undefined, {}),
    ownPaths: string[] = [],
  ) {
    const result = check(Config, mergePatch(file, environment));
    if (!('value' in result)) throw new StartupError(describeFault(result));
    const { providers, workspaces } = result.value;
    this.base = {
      ...result.value,
      providers: providersFrom(providers),
      workspaces: { ...workspaces, off_limits: [...workspaces.off_limits, ...ownPaths] },
    };
  }

  static load({
    env,
    config = env.RUNNEL_CONFIG,
    model = env.RUNNEL_MODEL,
    data = env.RUNNEL_DATA,
  }: SettingsSources): Settings {
    const blankless = (text?: string): string | undefined => (text === '' ? undefined : text);
    return new Settings(
      readConfigFile(blankless(config), env),
      readEnvironment(env),
      (configured) => chooseProviders(configured, blankless(model), env),
      [blankless(config) ?? 'runnel.yaml', blankless(data) ?? DEFAULT_DATA_FOLDER],
    );
  }

  /** The settings in force for a tenant. */
  of({ id, settings }: Pick<Tenant, 'id' | 'settings'>): Config {
    return this.get(settings, id);
  }

  get(tenant?: TenantSettings, tenantId?: string): Config {
    let config = this.base;
    if (tenant && tenantId === undefined) config = withTenant(config, tenant, undefined);
    else if (tenant) {
      config = this.byTenant.get(tenant) ?? withTenant(config, tenant, tenantId);
      this.byTenant.set(tenant, config);
    }
    const override = this.overrides.getStore();
    return override ? (mergePatch(config, override) as Config) : config;
  }

  /** Changes settings for `scope` and all that it starts, and for nothing else. */
  override<Result>(patch: ConfigPatch, scope: () => Result): Result {
    const merged = mergePatch(this.overrides.getStore() ?? {}, patch);
    const result = check(Config, mergePatch(this.base, merged));
    if (!('value' in result)) throw new RunnelError('invalid_request', describeFault(result));
    return this.overrides.run(merged, scope);
  }

  /** Each value with its layer, and no secret. */
  explain(tenant?: TenantSettings, tenantId?: string): Setting[] {
    const layers: [SettingLayer, unknown][] = [
      ['override', this.overrides.getStore()],
      ['tenant', tenant && withinOperators(this.base, tenant, tenantId)],
      ['environment', this.environment],
      ['file', this.file],
    ];
    return leavesOf(redact(this.get(tenant, tenantId))).map(([path, value]) => {
      const found = layers.find(([, layer]) => valueAt(layer, path) !== undefined)?.[0];
      const layer =
        found !== 'override' && this.isChosenAtStart(path) ? 'environment' : (found ?? 'default');
      return { key: path.join('.'), value, layer };
    });
  }

  /** Refuses a tenant's patch that would lift what the operator has set. */
  requireAllowed(tenantId: string, patch: TenantSettings): void {
    const [feature] = liftedFeatures(this.base, patch, tenantId);
    if (feature)
      throw new RunnelError(
        'feature_disabled',
        `The operator has turned features.${feature} off for this tenant, so only the operator can turn it on.`,
      );
    if (this.base.user_tokens.strict && patch.user_tokens?.strict === false)
      throw new RunnelError(
        'forbidden',
        'The operator has set user_tokens.strict, so only the operator can turn it off.',
      );
  }

  /** What `--model` or a vendor's usual variable has set, which the file then has no say in. */
  private isChosenAtStart(path: string[]): boolean {
    if (path[0] !== 'providers' || this.base.providers[path[1] ?? '']?.type === 'echo')
      return false;
    return !isDeepStrictEqual(valueAt(this.base, path), valueAt(this.file, path));
  }
}

function allows({ features }: Config, feature: Feature, tenantId: string | undefined): boolean {
  const allowed = features[feature];
  return Array.isArray(allowed) ? allowed.includes(tenantId ?? '') : allowed;
}

function liftedFeatures(
  base: Config,
  { features }: TenantSettings,
  tenantId: string | undefined,
): Feature[] {
  return (Object.keys(features ?? {}) as Feature[]).filter(
    (feature) => features?.[feature] && !allows(base, feature, tenantId),
  );
}

/** A tenant's settings, less those that the operator's rule out. */
function withinOperators(
  base: Config,
  tenant: TenantSettings,
  tenantId: string | undefined,
): TenantSettings {
  const features = Object.fromEntries(
    liftedFeatures(base, tenant, tenantId).map((feature) => [feature, null]),
  );
  return mergePatch(tenant, { features, ...(base.user_tokens.strict && { user_tokens: null }) });
}

/** A tenant's policies are added to the operator's, and never replace them. */
function withTenant(base: Config, tenant: TenantSettings, tenantId: string | undefined): Config {
  const features = (Object.keys(base.features) as Feature[]).map(
    (feature) => [feature, allows(base, feature, tenantId)] as const,
  );
  return {
    ...(mergePatch(
      { ...base, features: Object.fromEntries(features) },
      withinOperators(base, tenant, tenantId),
    ) as Config),
    policies: stackPolicies(base.policies, tenant.policies ?? []),
  };
}

export function requireFeature(config: Config, feature: Feature): void {
  if (config.features[feature] === true) return;
  throw new RunnelError(
    'feature_disabled',
    `features.${feature} is off for this tenant. If the operator allows it, an admin can turn it on at PATCH /v1/settings.`,
  );
}

function leavesOf(value: unknown, path: string[] = []): [string[], unknown][] {
  if (!isObject(value)) return [[path, value]];
  return Object.entries(value).flatMap(([key, item]) => leavesOf(item, [...path, key]));
}

function valueAt(root: unknown, path: string[]): unknown {
  return path.reduce((value, key) => (isObject(value) ? value[key] : undefined), root);
}
