import { isObject } from './merge-patch';

export const REDACTED = '[redacted]';

const SECRET_NAME =
  /(^|_)((?<!cache_)keys?|auth|cookies?|verifier|assertion|jwt|oauth_callback)$|(api_?keys?|token|(?<!(max|min|budget|put|ing|tion)_)tokens|secrets?|pass(word|wd|phrase)s?|credentials?|authorization)$/;
/** Everything under these is secret, whatever its own name. */
const SECRET_GROUP = /(^|_)(headers|env|args|secrets|keys|tokens|callback)$/;
const OAUTH_VALUE = /^(code|state|auth(orization)?_code|(callback|redirect)_(url|uri))$/;
/** A URL with a password, or with a query, where tokens and OAuth codes travel. */
const SECRET_URL = /^[a-z][\w+]{1,16}:\/\/([^/@\s]+@|[^?#\s]*[?#][^=\s]*=)/i;

/** What is surely a credential. Sealing a field in vain does no harm, but refusing one does. */
const CREDENTIAL =
  /(api.?key|authorization|password|secret|(access|auth|bearer|refresh).?token)[^/]*$/i;

function snakeCase(name: string): string {
  return name
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .replace(/[^A-Za-z\d]+/g, '_')
    .toLowerCase();
}

/** Whether a field holds a secret, by its name and those of the fields around it. */
export function isSecretPath(path: readonly string[]): boolean {
  const names = path.map(snakeCase);
  const inOauth = names.some((name) => name.includes('oauth'));
  return names.some((name, at) => {
    const isLeaf = at === names.length - 1;
    // `auth` may also group a method and a user's name.
    if (SECRET_NAME.test(name) && (isLeaf || !/(^|_)auth$/.test(name))) return true;
    return isLeaf
      ? (inOauth && OAUTH_VALUE.test(name)) || /auth(orization)?_code$/.test(name)
      : SECRET_GROUP.test(name);
  });
}

/** A copy with each secret, at any depth, replaced. `pointer` is its JSON Pointer. */
export function mapSecrets(
  value: unknown,
  replace: (secret: string | number, pointer: string) => unknown,
  path: readonly string[] = [],
): unknown {
  if (Array.isArray(value))
    return value.map((item, at) => mapSecrets(item, replace, [...path, String(at)]));
  if (isObject(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, mapSecrets(item, replace, [...path, key])]),
    );
  }
  if (typeof value !== 'string' && typeof value !== 'number') return value;
  const isSecret = isSecretPath(path) || value === REDACTED || SECRET_URL.test(String(value));
  return isSecret
    ? replace(
        value,
        path.map((step) => `/${step.replaceAll('~', '~0').replaceAll('/', '~1')}`).join(''),
      )
    : value;
}

/** The JSON Pointer of the first credential in a value that is about to be stored unsealed. */
export function credentialIn(value: unknown): string | undefined {
  const pointers: string[] = [];
  mapSecrets(value, (_secret, pointer) => pointers.push(pointer));
  return pointers.find((pointer) => CREDENTIAL.test(pointer));
}

/** Servers quote a credential that they refuse, and what they say goes into the log. */
export function withoutSecrets(text: string, secrets: readonly (string | undefined)[]): string {
  return secrets
    .flatMap((value = '') => [value, value.replace(/^\w+ /, '')])
    .flatMap((value) => [
      value,
      encodeURIComponent(value),
      JSON.stringify(value).slice(1, -1),
      Buffer.from(value).toString('base64'),
    ])
    .filter((value) => value.length >= 4)
    .sort((a, b) => b.length - a.length)
    .reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text);
}

export function redact(value: unknown): unknown {
  return mapSecrets(value, () => REDACTED);
}
