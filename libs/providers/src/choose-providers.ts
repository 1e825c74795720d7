import {
  BUILT_IN_PROVIDERS,
  HttpUrl,
  ProviderConfig,
  StartupError,
  type Config,
} from '@runnel/contracts';
import { check, describeFault, KEY_NOT_GIVEN, type Environment } from '@runnel/host';
import type { Vendor } from './provider';
import { PROVIDER_TYPES } from './provider-types';

type Providers = Config['providers'];

/** What each name that `--model` knows stands for. */
const BUILT_IN: Record<
  (typeof BUILT_IN_PROVIDERS)[number],
  (env: Environment) => Pick<ProviderConfig, 'type' | 'base_url'> & { hasUsualKey?: true }
> = {
  anthropic: (env) => ({
    type: 'anthropic',
    base_url: env.ANTHROPIC_BASE_URL?.trim(),
    hasUsualKey: true,
  }),
  openai: (env) => ({ type: 'openai', base_url: env.OPENAI_BASE_URL?.trim(), hasUsualKey: true }),
  google: () => ({ type: 'google', hasUsualKey: true }),
  vertex: () => ({ type: 'vertex' }),
  bedrock: () => ({ type: 'bedrock' }),
  ollama: (env) => ({ type: 'openai-chat', base_url: ollamaUrl(env.OLLAMA_HOST?.trim()) }),
  echo: () => ({ type: 'echo' }),
};

/** Gives the key that the environment has for a vendor. */
type UsualKey = (id: string, vendor: Vendor) => string;

export function splitModel(flag: string): { provider: string; model: string | undefined } {
  const [provider = '', ...rest] = flag.trim().split('/');
  return { provider, model: rest.join('/') || undefined };
}

/** The file's providers, led by the one that `--model` names; with neither, `echo`. */
export function chooseProviders(
  configured: Providers,
  flag: string | undefined,
  env: Environment,
  needsKeys = true,
): Providers {
  const usualKey: UsualKey = (id, { keyVariables }) => {
    const key = keyVariables.map((name) => env[name]?.trim()).find(Boolean);
    if (key) return key;
    if (!needsKeys) return KEY_NOT_GIVEN;
    throw new StartupError(
      `provider "${id}" has no API key: set ${keyVariables[0]}, or api_key in the configuration file`,
    );
  };
  let providers = configured;
  if (flag !== undefined) {
    const { provider: id, model } = splitModel(flag);
    const { [id]: known, ...others } = configured;
    const base = Object.hasOwn(configured, id) ? known : builtIn(id, configured, env, usualKey);
    const result = check(ProviderConfig, { ...base, ...(model && { model }) });
    if (!('value' in result)) {
      throw new StartupError(
        `--model ${flag}: ${describeFault(result)}; the form is PROVIDER/MODEL`,
      );
    }
    providers = { [id]: result.value, ...others };
  }
  if (Object.keys(providers).length === 0) return { echo: { type: 'echo', model: 'echo' } };
  return Object.fromEntries(
    Object.entries(providers).map(([id, one]) => [id, withDefaults(id, one, env, usualKey)]),
  );
}

/** A vendor's usual key goes to that vendor's own address only, never to another `base_url`. */
function withDefaults(
  id: string,
  config: ProviderConfig,
  env: Environment,
  usualKey: UsualKey,
): ProviderConfig {
  const type = PROVIDER_TYPES[config.type];
  const { vendor: own, defaultModel } = type;
  // Each vendor also speaks the other's protocol, so the address says whose key it is, and not the type.
  const vendor = own && config.base_url ? vendorAt(config.base_url) : own;
  return {
    ...(defaultModel && { model: defaultModel }),
    ...(config.base_url === undefined && type.fromEnvironment(env, config)),
    ...config,
    ...(vendor?.keyVariables[0] && !config.api_key && { api_key: usualKey(id, vendor) }),
  };
}

function vendorAt(url: string): Vendor | undefined {
  return Object.values(PROVIDER_TYPES)
    .flatMap(({ vendor }) => vendor ?? [])
    .find(
      ({ baseUrl, keyVariables }) =>
        keyVariables.length > 0 && `${url}/`.startsWith(`${new URL(baseUrl).origin}/`),
    );
}

function builtIn(
  id: string,
  configured: Providers,
  env: Environment,
  usualKey: UsualKey,
): Partial<ProviderConfig> {
  const name = BUILT_IN_PROVIDERS.find((one) => one === id);
  if (!name) {
    const names = new Set([...Object.keys(configured), ...BUILT_IN_PROVIDERS]);
    throw new StartupError(
      `--model names the unknown provider "${id}"; use one of: ${[...names].join(', ')}`,
    );
  }
  const { type, base_url, hasUsualKey } = BUILT_IN[name](env);
  const { vendor } = PROVIDER_TYPES[type];
  return {
    type,
    ...(hasUsualKey && vendor && { api_key: usualKey(id, vendor) }),
    ...(base_url && { base_url }),
  };
}

function ollamaUrl(host: string | undefined): string {
  if (!host) return 'http://127.0.0.1:11434/v1';
  if (HttpUrl.safeParse(host).success) return `${host.replace(/\/+$/, '')}/v1`;
  return `http://${host}${/:\d+$/.test(host) ? '' : ':11434'}/v1`;
}
