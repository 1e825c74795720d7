import { isObject } from './merge-patch';

export const REDACTED = '[redacted]';

const SECRET_NAME =
  /(^|_)(api_?key|key|token|secret|password|passwd|passphrase|credentials?|authorization|cookie|verifier|assertion|jwt)$/;
/** Everything under these is secret, whatever its own name. */
const SECRET_GROUP = /(^|_)(headers|env|secrets|keys|tokens|oauth_callback|callback)$/;
const OAUTH_VALUE = /^(code|state|auth(orization)?_code|(callback|redirect)_(url|uri))$/;
const URL_CREDENTIALS = /^(\w+:\/\/)[^/@\s]+@/;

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
    if (SECRET_NAME.test(name)) return true;
    return isLeaf
      ? (inOauth && OAUTH_VALUE.test(name)) || /auth(orization)?_code$/.test(name)
      : SECRET_GROUP.test(name);
  });
}

/** A copy with every secret hidden, at any depth. */
export function redact(value: unknown, path: readonly string[] = []): unknown {
  if (Array.isArray(value)) return value.map((item, at) => redact(item, [...path, String(at)]));
  if (isObject(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, redact(item, [...path, key])]),
    );
  }
  if (typeof value !== 'string') return value;
  return isSecretPath(path) ? REDACTED : value.replace(URL_CREDENTIALS, `$1${REDACTED}@`);
}
