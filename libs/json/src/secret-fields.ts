import { isObject } from './merge-patch';

export const REDACTED = '[redacted]';

const SECRET_NAME =
  /(^|_)((?<!cache_)keys?|auth|cookies?|verifier|assertion|jwt|oauth_callback)$|(api_?keys?|token|(?<!(max|min|budget|put|ing|tion|total)_)tokens|secrets?|pass(word|wd|phrase)s?|credentials?|authorization)$/;
/** Everything under these is secret, whatever its own name. */
const SECRET_GROUP = /(^|_)(headers|env|args|secrets|keys|tokens|callback)$/;
const OAUTH_VALUE = /^(code|state|auth(orization)?_code|(callback|redirect)_(url|uri))$/;
/** A URL with a password, or with a query, where tokens and OAuth codes travel. */
const SECRET_URL = /^[a-z][\w+]{1,16}:\/\/([^/@\s]+@|[^?#\s]*[?#][^=\s]*=)/i;

/** What is surely a credential. Sealing a field in vain does no harm, but refusing one does. */
const CREDENTIAL = /(api.?key|authorization|password|secret|(access|auth|bearer|refresh).?token)/i;

/** What makes a name a secret's stands at its end. */
const MAX_NAME_LENGTH = 128;

function snakeCase(name: string): string {
  return name
    .slice(-MAX_NAME_LENGTH)
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .replace(/[^A-Za-z\d]+/g, '_')
    .toLowerCase();
}

/** Where a value stands, and what the names around it say of it. */
interface Place {
  pointer: string;
  key: string;
  inSecret: boolean;
  inOauth: boolean;
}

function isSecretLeaf({ key, inSecret, inOauth }: Place): boolean {
  const name = snakeCase(key);
  const isOauth = inOauth || name.includes('oauth');
  return (
    inSecret ||
    SECRET_NAME.test(name) ||
    (isOauth && OAUTH_VALUE.test(name)) ||
    /auth(orization)?_code$/.test(name)
  );
}

/** Gives the place of each field of the object or list at a place. */
function placesIn({ pointer, key, inSecret, inOauth }: Place): (field: string) => Place {
  const name = snakeCase(key);
  // `auth` may also group a method and a user's name.
  const isGroup = (SECRET_NAME.test(name) && !/(^|_)auth$/.test(name)) || SECRET_GROUP.test(name);
  const around = { inSecret: inSecret || isGroup, inOauth: inOauth || name.includes('oauth') };
  return (field) => ({
    pointer: `${pointer}/${field.replaceAll('~', '~0').replaceAll('/', '~1')}`,
    key: field,
    ...around,
  });
}

/** A copy with each secret, at any depth, replaced. `pointer` is its JSON Pointer, which ends in `key`. */
export function mapSecrets(
  value: unknown,
  replace: (secret: string | number, pointer: string, key: string) => unknown,
  place: Place = { pointer: '', key: '', inSecret: false, inOauth: false },
): unknown {
  if (Array.isArray(value) || isObject(value)) {
    const placeOf = placesIn(place);
    const entries = Object.entries(value).map(
      ([key, item]) => [key, mapSecrets(item, replace, placeOf(key))] as const,
    );
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }
  const leaf = JSON.isRawJSON(value) ? value.rawJSON : value;
  if (typeof leaf !== 'string' && typeof leaf !== 'number') return value;
  const isSecret =
    isSecretLeaf(place) || leaf === REDACTED || SECRET_URL.test(String(leaf).slice(0, 8192));
  return isSecret ? replace(leaf, place.pointer, place.key) : value;
}

/** The JSON Pointer of the first credential in a value that is about to be stored unsealed. */
export function credentialIn(value: unknown): string | undefined {
  let found: string | undefined;
  mapSecrets(value, (_secret, pointer, key) => {
    if (CREDENTIAL.test(key.slice(-MAX_NAME_LENGTH))) found ??= pointer;
  });
  return found;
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
