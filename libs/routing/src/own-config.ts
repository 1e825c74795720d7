import {
  Headers,
  HeaderValue,
  HttpUrl,
  isUnder,
  Name,
  ProviderConfig,
  RunnelError,
  Time,
  type Config,
  type Failure,
  type JsonObject,
} from '@runnel/contracts';
import { check, describeFault, requireFeature } from '@runnel/host';
import { mapSecrets } from '@runnel/json';
import type { RuntimeState } from '@runnel/sessions/domain';
import { z } from 'zod';

const Credential = HeaderValue.regex(/^\S+$/, 'must not be empty or hold spaces');

/** The fields of a session's `provider_config` that Runnel acts on. Any others are only kept. */
const OwnConfig = z.looseObject({
  api_key: Credential.optional(),
  auth_token: Credential.optional(),
  expires_at: Time.optional(),
  base_url: HttpUrl.optional(),
  model: Name.optional(),
  headers: Headers.optional(),
  max_tokens_field: ProviderConfig.shape.max_tokens_field,
});
export type OwnConfig = z.infer<typeof OwnConfig>;

export const OWN_CONFIG_KEYS: readonly string[] = Object.keys(OwnConfig.shape);

const AUTH_HEADER = /^(authorization|x-api-key|api-key|x-goog-api-key)$/i;

export function requireProvider({ providers }: Config, id: string): ProviderConfig {
  const provider = Object.hasOwn(providers, id) ? providers[id] : undefined;
  if (provider) return provider;
  throw new RunnelError(
    'provider_not_found',
    `There is no provider ${JSON.stringify(id)}. There are: ${Object.keys(providers).join(', ')}.`,
  );
}

const squeezed = (name: string): string =>
  name
    .slice(-64)
    .toLowerCase()
    .replace(/[^a-z]/g, '');

/** What other libraries call these fields. */
const OTHER_NAMES: [RegExp, string][] = [
  [/^(url|endpoint|baseuri|api(base|url|baseurl|endpoint|host))$/, 'base_url'],
  [/^(default|extra)headers$/, 'headers'],
];
const OTHER_CREDENTIALS: [RegExp, string][] = [
  [/^key$|apikey$/, 'api_key'],
  [/^(bearer)?token$/, 'auth_token'],
];

/** A field that is only kept, though it looks like one that is acted on, would leave the operator's in use. */
export function refuseLookalikes(given: JsonObject, hasCredential: boolean): void {
  const patterns = hasCredential ? OTHER_NAMES : [...OTHER_NAMES, ...OTHER_CREDENTIALS];
  for (const [name, value] of Object.entries(given)) {
    if (value === null || OWN_CONFIG_KEYS.includes(name)) continue;
    const meant =
      OWN_CONFIG_KEYS.find((key) => squeezed(key) === squeezed(name)) ??
      patterns.find(([pattern]) => pattern.test(squeezed(name)))?.[1];
    if (meant)
      throw new RunnelError(
        'invalid_provider_config',
        `provider_config.${name.slice(0, 64)} would not be used; did you mean "${meant}"?`,
      );
  }
}

/** A warning for a `provider_config` that holds a secret, and none that Runnel sends. */
export function unusedCredential(config: JsonObject | null): Failure | undefined {
  if (!config || bringsOwnAccess(config)) return undefined;
  let found: string | undefined;
  mapSecrets(config, (_secret, pointer) => (found ??= pointer));
  return found === undefined
    ? undefined
    : {
        code: 'credential_not_used',
        message: `provider_config${found.slice(0, 128)} is not sent, so the operator's key is used. Put yours in api_key or auth_token.`,
      };
}

export function parseOwnConfig(given: JsonObject): OwnConfig {
  const result = check(OwnConfig, given);
  if ('value' in result) return result.value;
  const code =
    result.path[0] === 'api_key' || result.path[0] === 'auth_token'
      ? 'invalid_api_key'
      : 'invalid_provider_config';
  throw new RunnelError(
    code,
    describeFault({ ...result, path: ['provider_config', ...result.path] }),
  );
}

export function bringsOwnAccess({ api_key, auth_token, base_url }: OwnConfig): boolean {
  return [api_key, auth_token, base_url].some((field) => field !== undefined);
}

/** The operator's provider with a tenant's settings on top. The operator's secrets stay at its own address. */
export function withOwnConfig(config: Config, id: string, own: OwnConfig): ProviderConfig {
  const operator = requireProvider(config, id);
  const {
    api_key,
    auth_token,
    base_url,
    headers,
    model = operator.model,
    max_tokens_field = operator.max_tokens_field,
  } = own;
  if (!bringsOwnAccess(own)) {
    if (headers)
      throw new RunnelError(
        'invalid_provider_config',
        'provider_config.headers needs an api_key or a base_url of your own.',
      );
    return { ...operator, model, max_tokens_field };
  }
  requireFeature(config, 'own_provider_keys');
  if (
    base_url !== undefined &&
    !config.allowed_base_urls.some((allowed) => isUnder(allowed, base_url))
  ) {
    throw new RunnelError(
      'invalid_provider_config',
      "provider_config.base_url is not among the operator's allowed_base_urls.",
    );
  }
  const shared =
    base_url === undefined
      ? Object.entries(operator.headers ?? {}).filter(([name]) => !AUTH_HEADER.test(name))
      : [];
  // A cloud's other ways to sign in are the operator's too.
  const {
    access_key_id: _id,
    secret_access_key: _secret,
    session_token: _token,
    project,
    ...settings
  } = operator;
  return {
    ...settings,
    ...(base_url === undefined && project && { project }),
    model,
    max_tokens_field,
    base_url: base_url ?? operator.base_url,
    api_key,
    headers: {
      ...Object.fromEntries(shared),
      ...(auth_token && { authorization: `Bearer ${auth_token}` }),
      ...headers,
    },
  };
}

/** A session's own settings for a provider, with the secrets still redacted. */
export function ownConfigOf({ values }: RuntimeState, id: string): OwnConfig | undefined {
  return values.provider === id ? (values.provider_config ?? undefined) : undefined;
}
