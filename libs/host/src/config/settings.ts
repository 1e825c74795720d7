import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import {
  Config,
  RunnelError,
  stackPolicies,
  StartupError,
  type ConfigInput,
  type ConfigPatch,
  type Extensions,
  type Feature,
  type JsonObject,
  type Setting,
  type SettingLayer,
  type TenantSettings,
} from '@runnel/contracts';
import { isObject, mergePatch, redact } from '@runnel/json';
import { check, describeFault } from '../input/validate';
import {
  DEFAULT_CONFIG_FILE,
  faultBetweenFields,
  readConfigFile,
  unknownProviderIn,
  type Environment,
  type FileOptions,
} from './config-file';
import { readDotEnv, vendorKeysIn } from './dot-env';
import { readEnvironment } from './environment';
import { Overrides } from './overrides';

const READ_AT_START = [
  ...['extensions', 'stores', 'mcp_servers', 'database', 'log', 'log_level', 'cors', 'sweep_ms'],
  ...['streams.heartbeat_ms', 'streams.buffer_bytes', 'executor.lease_ms', 'executor.max_runs'],
  ...['limits.body_bytes', 'limits.commands_per_second'],
];

export const DEFAULT_DATA_FOLDER = '.runnel';

/** Completes the configured providers with `--model` and the vendors' usual variables. */
export type ProviderChoice = (
  configured: Config['providers'],
  flag: string | undefined,
  env: Environment,
  needsKeys?: boolean,
) => Config['providers'];

export interface SettingsSources extends FileOptions {
  env: Environment;
  /** The settings, or their file; else `RUNNEL_CONFIG`, else `runnel.yaml` if there is one. */
  config?: string | ConfigInput;
  model?: string;
  /** The data folder; else `RUNNEL_DATA`. */
  data?: string;
  /** Left out by a process that has nothing to do with providers. */
  chooseProviders?: ProviderChoice;
}

/** Resolves a setting through its layers: override, tenant, environment, file, default. */
export class Settings {
  private base: Config;
  readonly overrides = new Overrides();
  private readonly byTenant = new WeakMap<TenantSettings, Config>();

  constructor(
    private readonly file: JsonObject = {},
    private readonly environment: JsonObject = {},
    providersFrom: (configured: Config['providers']) => Config['providers'] = (configured) =>
      configured,
    ownPaths: string[] = [],
  ) {
    const result = check(Config, mergePatch(file, environment));
    if (!('value' in result)) throw new StartupError(describeFault(result));
    const { providers, workspaces, extensions = [] } = result.value;
    this.base = {
      ...result.value,
      providers: providersFrom(providers),
      workspaces: {
        ...workspaces,
        off_limits: [...workspaces.off_limits, ...ownPaths].concat(extensions),
      },
    };
  }

  static load({
    env,
    config = env.RUNNEL_CONFIG,
    model = env.RUNNEL_MODEL,
    data = env.RUNNEL_DATA,
    chooseProviders = (configured) => configured,
    needsKeys = true,
    hasExtensions = Boolean(env.RUNNEL_EXTENSIONS),
  }: SettingsSources): Settings {
    const path = typeof config === 'object' ? undefined : nonEmpty(config);
    const dotEnv = typeof config === 'object' ? {} : readDotEnv(path ?? DEFAULT_CONFIG_FILE, env);
    const given =
      typeof config === 'object'
        ? checkedConfig(config, hasExtensions)
        : readConfigFile(path, { ...env, ...dotEnv }, { needsKeys, hasExtensions });
    // A file names its extensions from where it stands, so that it works from any folder.
    if (typeof given.extensions === 'string')
      given.extensions = resolve(dirname(path ?? ''), given.extensions);
    return new Settings(
      given,
      readEnvironment(env),
      (configured) =>
        chooseProviders(
          configured,
          nonEmpty(model),
          { ...env, ...vendorKeysIn(dotEnv) },
          needsKeys,
        ),
      [path ?? DEFAULT_CONFIG_FILE, nonEmpty(data) ?? DEFAULT_DATA_FOLDER],
    );
  }

  /** Makes providers of the application's models, at the start. Only then are all the providers known. */
  useModels({ models = {} }: Extensions): void {
    const { echo, ...others } = this.base.providers;
    const isStandIn =
      echo &&
      Object.keys(others).length === 0 &&
      valueAt(this.file, ['providers', 'echo']) === undefined;
    const providers: Config['providers'] =
      isStandIn && Object.keys(models).length > 0 ? {} : { ...this.base.providers };
    for (const [id, { modelId: model }] of Object.entries(models)) {
      const own = Object.hasOwn(providers, id) ? providers[id] : undefined;
      const type = own?.type ?? 'ai-sdk';
      if (type !== 'ai-sdk')
        throw new StartupError(
          `models.${id} has the name of a provider; rename it, or give that provider the type ai-sdk`,
        );
      providers[id] = { ...own, type, model };
    }
    const missing = Object.entries(providers).find(
      ([, { type, model }]) => type === 'ai-sdk' && !model,
    );
    if (missing)
      throw new StartupError(
        `providers.${missing[0]} has the type ai-sdk, so the extensions need models.${missing[0]}`,
      );
    this.base = { ...this.base, providers };
    const fault = unknownProviderIn(this.base);
    if (fault) throw new StartupError(describeFault(fault));
  }

  /** The settings in force for a tenant. */
  of({ id, settings }: { id: string; settings: TenantSettings }): Config {
    return this.get(settings, id);
  }

  get(tenant?: TenantSettings, tenantId?: string): Config {
    let config = this.base;
    if (tenant && tenantId === undefined) config = withTenant(config, tenant, undefined);
    else if (tenant) {
      config = this.byTenant.get(tenant) ?? withTenant(config, tenant, tenantId);
      this.byTenant.set(tenant, config);
    }
    const override = this.overrides.current?.patch;
    return override ? (mergePatch(config, override) as Config) : config;
  }

  /** Changes settings for `scope` and all that it starts, and for nothing else. */
  override<Result>(patch: ConfigPatch, scope: () => Result): Result {
    const fixed = READ_AT_START.find((key) => valueAt(patch, key.split('.')) !== undefined);
    if (fixed)
      throw new RunnelError(
        'invalid_request',
        `${fixed} is read only at the start, so it cannot be overridden.`,
      );
    const merged = mergePatch(this.overrides.current?.patch ?? {}, patch);
    const result = check(Config, mergePatch(this.base, merged));
    if (!('value' in result)) throw new RunnelError('invalid_request', describeFault(result));
    return this.overrides.run(merged, scope);
  }

  /** Each value with its layer, and no secret. */
  explain(tenant?: TenantSettings, tenantId?: string): Setting[] {
    const layers: [SettingLayer, unknown][] = [
      ['override', this.overrides.current?.patch],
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

const nonEmpty = (text?: string): string | undefined => (text === '' ? undefined : text);

/** A copy of the settings that a program gave, checked as a file's are. */
function checkedConfig(config: ConfigInput, hasExtensions: boolean): JsonObject {
  const result = check(Config, config);
  const fault = 'value' in result ? faultBetweenFields(result.value, hasExtensions) : result;
  if (fault) throw new StartupError(describeFault({ ...fault, path: ['config', ...fault.path] }));
  return JSON.parse(JSON.stringify(config)) as JsonObject;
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

/** A tenant's settings, without those that the operator has ruled out. */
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
