import { AsyncLocalStorage } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import { Config, RunnelError, StartupError } from '@runnel/contracts';
import type { Feature, JsonObject, Setting, SettingLayer, TenantSettings } from '@runnel/contracts';
import { isObject, mergePatch, redact, stackPolicies } from '@runnel/domain';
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

  get(tenant?: TenantSettings): Config {
    let config = this.base;
    if (tenant) {
      config = this.byTenant.get(tenant) ?? withTenant(config, tenant);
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
  explain(tenant?: TenantSettings): Setting[] {
    const layers: [SettingLayer, unknown][] = [
      ['override', this.overrides.getStore()],
      ['tenant', tenant],
      ['environment', this.environment],
      ['file', this.file],
    ];
    return leavesOf(redact(this.get(tenant))).map(([path, value]) => {
      const found = layers.find(([, layer]) => valueAt(layer, path) !== undefined)?.[0];
      const layer =
        found !== 'override' && this.isChosenAtStart(path) ? 'environment' : (found ?? 'default');
      return { key: path.join('.'), value, layer };
    });
  }

  /** What `--model` or a vendor's usual variable has set, which the file then has no say in. */
  private isChosenAtStart(path: string[]): boolean {
    if (path[0] !== 'providers' || this.base.providers[path[1] ?? '']?.type === 'echo')
      return false;
    return !isDeepStrictEqual(valueAt(this.base, path), valueAt(this.file, path));
  }
}

/** A tenant's policies are added to the operator's, and never replace them. */
function withTenant(base: Config, tenant: TenantSettings): Config {
  return {
    ...(mergePatch(base, tenant) as Config),
    policies: stackPolicies(base.policies, tenant.policies ?? []),
  };
}

export function requireFeature(config: Config, feature: Feature): void {
  if (config.features[feature]) return;
  throw new RunnelError(
    'feature_disabled',
    `features.${feature} is off for this tenant. An admin can turn it on at PATCH /v1/settings.`,
  );
}

function leavesOf(value: unknown, path: string[] = []): [string[], unknown][] {
  if (!isObject(value)) return [[path, value]];
  return Object.entries(value).flatMap(([key, item]) => leavesOf(item, [...path, key]));
}

function valueAt(root: unknown, path: string[]): unknown {
  return path.reduce((value, key) => (isObject(value) ? value[key] : undefined), root);
}
