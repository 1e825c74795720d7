import { messageOf, type ProviderConfig } from '@runnel/contracts';
import { isObject, parseModelJson, withoutSecrets } from '@runnel/json';

const MAX_MESSAGE_LENGTH = 1000;

export type ProviderErrorCode =
  | 'provider_rejected_request'
  | 'provider_auth_failed'
  | 'provider_quota_exceeded'
  | 'provider_rate_limited'
  | 'provider_overloaded'
  | 'provider_unreachable'
  | 'provider_timeout'
  | 'provider_stream_cut'
  | 'provider_bad_response'
  | 'provider_error';

export class ProviderError extends Error {
  override readonly name = 'ProviderError';

  constructor(
    readonly code: ProviderErrorCode,
    message: string,
    readonly retryAfterMs?: number,
    /** The HTTP status, if the response itself was the refusal. */
    readonly status?: number,
    /** The provider's own codes for the error, or the socket's. */
    readonly names: readonly string[] = [],
  ) {
    super(message);
  }
}

const BY_NAME: Record<string, ProviderErrorCode> = {
  insufficient_quota: 'provider_quota_exceeded',
  billing_error: 'provider_quota_exceeded',
  billing_hard_limit_reached: 'provider_quota_exceeded',
  invalid_api_key: 'provider_auth_failed',
  authentication_error: 'provider_auth_failed',
  permission_error: 'provider_auth_failed',
  overloaded_error: 'provider_overloaded',
  server_is_overloaded: 'provider_overloaded',
  rate_limit_error: 'provider_rate_limited',
  rate_limit_exceeded: 'provider_rate_limited',
  timeout_error: 'provider_timeout',
  // Anthropic's `details.error_code`, which tells these from a bad request.
  contract_spend_limit_reached: 'provider_quota_exceeded',
  enforced_spend_limit_reached: 'provider_quota_exceeded',
  linked_organization_spend_limit_reached: 'provider_quota_exceeded',
  linked_organization_billing_unavailable: 'provider_quota_exceeded',
  linked_billing_required: 'provider_quota_exceeded',
  organization_on_hold: 'provider_auth_failed',
  cmek_key_disabled: 'provider_auth_failed',
  ramp_limit_exceeded: 'provider_rate_limited',
  // Gemini refuses a key with a 400, and so does Groq a tool call that its own model got wrong.
  API_KEY_INVALID: 'provider_auth_failed',
  tool_use_failed: 'provider_bad_response',
};

/** Names that blame the request, for errors in mid-stream, which have no status. */
const REJECTIONS = new Set([
  'invalid_request_error',
  'invalid_prompt',
  'context_length_exceeded',
  'request_too_large',
]);

function codeOfStatus(status: number): ProviderErrorCode {
  if (status === 401 || status === 403) return 'provider_auth_failed';
  if (status === 402) return 'provider_quota_exceeded';
  if (status === 408 || status === 504) return 'provider_timeout';
  if (status === 429) return 'provider_rate_limited';
  if (status === 503 || status === 529) return 'provider_overloaded';
  if (status >= 300 && status < 400) return 'provider_bad_response';
  // A 404 is this provider's own lack of the model or the route.
  const ownFault =
    status === 404 || status === 405 || status === 409 || status === 424 || status >= 500;
  return ownFault ? 'provider_error' : 'provider_rejected_request';
}

/** Reads a provider's error object, from a response's body or from an event. `blameFor` judges its words. */
export function errorFrom(body: unknown, status?: number, headers?: Headers): ProviderError {
  // Gemini puts its error in a list.
  const first: unknown = Array.isArray(body) ? body[0] : body;
  const outer = isObject(first) ? first : { message: first };
  const error = isObject(outer.error) ? outer.error : outer;
  const details = [error.details]
    .flat()
    .filter(isObject)
    .map(({ error_code, reason }) => error_code ?? reason);
  const names = [...details, error.code, error.type].filter((name) => typeof name === 'string');
  const given = [error.message, outer.error, outer.detail, outer.Message].find(
    (text) => typeof text === 'string',
  );
  // OpenRouter says only that a provider failed, and nests that provider's own reason.
  const raw = isObject(error.metadata) ? error.metadata.raw : undefined;
  const nested =
    raw === undefined
      ? undefined
      : errorFrom(typeof raw === 'string' ? (parseModelJson(raw) ?? raw) : raw);
  const message = [given ?? 'no message', nested?.message].filter(Boolean).join(': ');
  const stated = [status, error.status_code, error.code].find((n) => typeof n === 'number');
  const code =
    names.map((name) => (Object.hasOwn(BY_NAME, name) ? BY_NAME[name] : undefined)).find(Boolean) ??
    (stated !== undefined && stated >= 300 && stated < 600 ? codeOfStatus(stated) : undefined) ??
    (names.some((name) => REJECTIONS.has(name)) ? 'provider_rejected_request' : 'provider_error');
  const label = [status, names[0]].filter(Boolean).join(' ');
  return new ProviderError(
    code,
    label ? `${label}: ${message}` : message,
    retryAfterMs(headers),
    status,
    [...names, ...(nested?.names ?? [])],
  );
}

/** What a request throws without a provider's answer is the failure of its connection. */
export function asProviderError(thrown: unknown): ProviderError {
  if (thrown instanceof ProviderError) return thrown;
  const { code } = thrown as { code?: unknown };
  const said = `cannot connect: ${messageOf(thrown)}`;
  return new ProviderError(
    'provider_unreachable',
    said,
    undefined,
    undefined,
    typeof code === 'string' ? [code] : [],
  );
}

export function withoutCredentials(
  { code, message, retryAfterMs: wait, status, names }: ProviderError,
  config: ProviderConfig,
): ProviderError {
  const safe = withoutSecrets(message, credentialsOf(config));
  return new ProviderError(
    code,
    safe.slice(0, MAX_MESSAGE_LENGTH).toWellFormed(),
    wait,
    status,
    names,
  );
}

export function credentialsOf({
  base_url = '',
  api_key,
  secret_access_key,
  session_token,
  headers = {},
}: ProviderConfig): (string | undefined)[] {
  const { username, password } = URL.parse(base_url) ?? {};
  return [api_key, secret_access_key, session_token, username, password, ...Object.values(headers)];
}

function retryAfterMs(headers: Headers | undefined): number | undefined {
  const ms = headers?.get('retry-after-ms');
  const after = headers?.get('retry-after');
  const waits = [Number(ms), Number(after) * 1000, Date.parse(after ?? '') - Date.now()];
  return waits.find((wait) => Number.isFinite(wait) && wait > 0);
}
