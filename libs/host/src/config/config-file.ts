import { readFileSync } from 'node:fs';
import {
  BUILT_IN_PROVIDERS,
  Config,
  messageOf,
  StartupError,
  type JsonObject,
} from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { isAlias, isMap, isNode, isScalar, LineCounter, parseDocument, type Document } from 'yaml';
import { coerce } from '../input/coerce';
import { decodeText } from '../input/decode-text';
import { check, describeFault, type Fault } from '../input/validate';
import { BUILT_IN_ADAPTERS } from '../stores/adapters';
import { checkStore } from '../stores/store-settings';

export type Environment = Record<string, string | undefined>;

/** Stands for a provider's key in a process that calls no model and was not given the key. */
export const KEY_NOT_GIVEN = 'not-given-to-this-service';

export interface FileOptions {
  /** With false, a provider's key may name a variable that is not set. */
  needsKeys?: boolean;
  /** Extensions may bring store adapters, so an unknown one is refused only once they are loaded. */
  hasExtensions?: boolean;
}

export const DEFAULT_CONFIG_FILE = 'runnel.yaml';

/** The file's settings. A file that was not asked for by name may be missing. */
export function readConfigFile(
  path: string | undefined,
  env: Environment,
  options: FileOptions,
): JsonObject {
  const name = path ?? DEFAULT_CONFIG_FILE;
  let bytes: Buffer;
  try {
    bytes = readFileSync(name);
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    if (missing && path === undefined) return {};
    throw new StartupError(
      `cannot read ${name}: ${missing ? 'there is no such file' : messageOf(error)}`,
    );
  }
  return parseConfigFile(name, bytes, env, options);
}

export function parseConfigFile(
  name: string,
  bytes: Buffer,
  env: Environment,
  { needsKeys = true, hasExtensions = false }: FileOptions = {},
): JsonObject {
  const text = decodeText(bytes);
  if (text === undefined) {
    const line = bytes.toString().split('\ufffd')[0]?.split('\n').length ?? 1;
    throw new StartupError(`${name}:${line}: this line is not UTF-8; save the file as UTF-8`);
  }
  const lineCounter = new LineCounter();
  // Every scalar stays text until its setting's type is known, so `model: 4.10` keeps its zero.
  const document = parseDocument(tidy(text), {
    schema: 'failsafe',
    merge: true,
    lineCounter,
    prettyErrors: false,
  });
  const refuse = (offset: number, message: string): never => {
    throw new StartupError(`${name}:${lineCounter.linePos(offset).line}: ${message}`);
  };
  const refuseAt = (fault: Fault): never =>
    refuse(offsetOf(document, fault.path), describeFault(fault, 'the file'));

  const [error] = document.errors;
  if (error) {
    const key = /^\s*([\w-]+)\s*:/.exec(
      text.split(/\r\n?|\n/)[lineCounter.linePos(error.pos[0]).line - 1] ?? '',
    );
    refuse(error.pos[0], `${key ? `at ${key[1]}: ` : ''}${error.message.split('\n')[0]}`);
  }
  let parsed: unknown;
  try {
    parsed = document.toJS();
  } catch (thrown) {
    refuse(0, messageOf(thrown));
  }
  const onUnset = (path: PropertyKey[], variable: string): string => {
    const isKey =
      path[0] === 'providers'
        ? path[2] === 'api_key' || path[2] === 'headers'
        : path.join('.') === 'embeddings.api_key';
    if (isKey && !needsKeys) return KEY_NOT_GIVEN;
    return refuseAt({
      path,
      message: `needs the environment variable ${variable}, which is not set`,
    });
  };
  const settings = coerce(Config, expand(parsed, [], { env, onUnset, refuse: refuseAt }) ?? {});
  const result = check(Config, settings);
  const fault = 'value' in result ? faultBetweenFields(result.value, hasExtensions) : result;
  return fault ? refuseAt(fault) : (settings as JsonObject);
}

/** What no one field's schema can see. `--model` may add the built-in providers later. */
export function faultBetweenFields(config: Config, hasExtensions: boolean): Fault | undefined {
  // Extensions may add providers too, and the names are checked once those are loaded.
  const mayBeExtended = hasExtensions || config.extensions !== undefined;
  return (
    (mayBeExtended ? undefined : unknownProviderIn(config)) ??
    Object.entries(config.stores)
      .map(([domain, setting]) => checkStore(domain, setting, BUILT_IN_ADAPTERS))
      .filter((checked) => 'code' in checked)
      .find(({ code }) => !(mayBeExtended && code === 'invalid_adapter'))
  );
}

export function unknownProviderIn({
  providers,
  routing,
  model_policies,
  side_model,
}: Config): Fault | undefined {
  const known = [...Object.keys(providers), ...BUILT_IN_PROVIDERS];
  const lists: [string[], string[]][] = [
    [['routing', 'prefer'], routing.prefer],
    [['routing', 'exclude'], routing.exclude],
    [['routing', 'weights'], Object.keys(routing.weights)],
    ...Object.entries(model_policies).map(([name, ids]): [string[], string[]] => [
      ['model_policies', name],
      ids,
    ]),
  ];
  for (const [path, ids] of lists) {
    const unknown = ids.find((id) => !known.includes(id));
    if (unknown) return { path, message: `names the unknown provider "${unknown}"` };
  }
  if (side_model !== undefined && ![...known, ...Object.keys(model_policies)].includes(side_model))
    return {
      path: ['side_model'],
      message: `names neither a provider nor a model policy: "${side_model}"`,
    };
  return undefined;
}

/** Old line ends, and the no-break spaces that pasting from a page puts into indentation. */
function tidy(text: string): string {
  return text
    .replace(/\r\n?/g, '\n')
    .replace(/^[ \u00a0]+|:\u00a0/gm, (spaces) => spaces.replaceAll('\u00a0', ' '));
}

interface Expansion {
  env: Environment;
  onUnset: (path: PropertyKey[], variable: string) => string;
  refuse: (fault: Fault) => never;
}

/** Fills in `${NAME}` and `${NAME:-default}`, trims, and drops what is left empty. */
function expand(value: unknown, path: PropertyKey[], expansion: Expansion): unknown {
  const { env, onUnset, refuse } = expansion;
  if (path.length > 32) refuse({ path: path.slice(0, 1), message: 'refers to itself' });
  if (Array.isArray(value)) return value.map((item, at) => expand(item, [...path, at], expansion));
  if (isObject(value)) {
    const entries = Object.entries(value).map(([key, item]) => [
      key.trim(),
      expand(item, [...path, key], expansion),
    ]);
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
  }
  if (typeof value !== 'string' || /^(~|null|)$/.test(value.trim())) return undefined;
  const filled = value.replace(
    /\$(\$?)\{(\w+)(?::-([^}]*))?\}/g,
    (whole, escaped, name: string, fallback?: string) => {
      if (escaped) return whole.slice(1);
      const given = env[name]?.trim() ? env[name] : fallback;
      return given ?? onUnset(path, name);
    },
  );
  return filled.trim() === '' ? undefined : filled.trim();
}

/** Where a key stands, or the nearest of its parents that does. */
function offsetOf(document: Document, path: PropertyKey[]): number {
  for (let length = path.length; length > 0; length--) {
    const found =
      length === 1 ? document.contents : document.getIn(path.slice(0, length - 1), true);
    const parent = isAlias(found) ? found.resolve(document) : found;
    const node: unknown = isMap(parent)
      ? parent.items.find(({ key }) => isScalar(key) && key.value === path[length - 1])?.key
      : document.getIn(path.slice(0, length), true);
    if (isNode(node) && node.range) return node.range[0];
  }
  return 0;
}
