import { HttpUrl, ProviderConfig, StartupError, type Config } from '@runnel/contracts';
import { check, describeFault } from '../input/validate';
import { BUILT_IN_PROVIDERS, type Environment } from './config-file';

type Providers = Config['providers'];

const KEY_VARIABLES = {
  anthropic: 'ANTHROPIC_API_KEY',
  openai: 'OPENAI_API_KEY',
  'openai-chat': 'OPENAI_API_KEY',
};

export function splitModel(flag: string): { provider: string; model: string | undefined } {
  const [provider = '', ...rest] = flag.trim().split('/');
  return { provider, model: rest.join('/') || undefined };
}

/** The file's providers, led by the one that `--model` names; with neither, `echo`. */
export function chooseProviders(
  configured: Providers,
  flag: string | undefined,
  env: Environment,
): Providers {
  let providers = configured;
  if (flag !== undefined) {
    const { provider: id, model } = splitModel(flag);
    const { [id]: known, ...others } = configured;
    const base = Object.hasOwn(configured, id) ? known : builtIn(id, configured, env);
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
    Object.entries(providers).map(([id, one]) => [id, withKey(id, one, env)]),
  );
}

/** A vendor's usual key goes to that vendor's own address only, never to another `base_url`. */
function withKey(id: string, config: ProviderConfig, env: Environment): ProviderConfig {
  if (config.type === 'echo') return { model: 'echo', ...config };
  const { base_url, type } = config;
  // Each vendor also speaks the other's protocol, so the address says whose key it is, and not the type.
  const vendor = base_url
    ? (/^https:\/\/api\.(openai|anthropic)\.com(?:\/|$)/.exec(base_url)?.[1] as
        'openai' | 'anthropic' | undefined)
    : type;
  return config.api_key || !vendor ? config : { ...config, api_key: usualKey(id, vendor, env) };
}

function usualKey(id: string, type: keyof typeof KEY_VARIABLES, env: Environment): string {
  const key = env[KEY_VARIABLES[type]]?.trim();
  if (key) return key;
  throw new StartupError(
    `provider "${id}" has no API key: set ${KEY_VARIABLES[type]}, or api_key in the configuration file`,
  );
}

function builtIn(id: string, configured: Providers, env: Environment): Partial<ProviderConfig> {
  if (id === 'echo') return { type: id };
  if (id === 'anthropic' || id === 'openai') {
    const base_url = env[`${id.toUpperCase()}_BASE_URL`]?.trim();
    return { type: id, api_key: usualKey(id, id, env), ...(base_url && { base_url }) };
  }
  if (id === 'ollama') return { type: 'openai-chat', base_url: ollamaUrl(env.OLLAMA_HOST?.trim()) };
  const names = new Set([...Object.keys(configured), ...BUILT_IN_PROVIDERS]);
  throw new StartupError(
    `--model names the unknown provider "${id}"; use one of: ${[...names].join(', ')}`,
  );
}

function ollamaUrl(host: string | undefined): string {
  if (!host) return 'http://127.0.0.1:11434/v1';
  if (HttpUrl.safeParse(host).success) return `${host.replace(/\/+$/, '')}/v1`;
  return `http://${host}${/:\d+$/.test(host) ? '' : ':11434'}/v1`;
}
