import { readFileSync } from 'node:fs';
import { Config, messageOf, StartupError, type JsonObject } from '@runnel/contracts';
import { isObject } from '@runnel/domain';
import { isAlias, isMap, isNode, isScalar, LineCounter, parseDocument, type Document } from 'yaml';
import { coerce } from '../input/coerce';
import { checkStore } from '../stores/store-settings';
import { decodeText } from '../input/decode-text';
import { check, describeFault, type Fault } from '../input/validate';

export type Environment = Record<string, string | undefined>;

export const BUILT_IN_PROVIDERS = ['anthropic', 'openai', 'ollama', 'echo'];
export const DEFAULT_CONFIG_FILE = 'runnel.yaml';

/** The file's settings. A file that was not asked for by name may be missing. */
export function readConfigFile(path: string | undefined, env: Environment): JsonObject {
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
  return parseConfigFile(name, bytes, env);
}

export function parseConfigFile(name: string, bytes: Buffer, env: Environment): JsonObject {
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
  const settings = coerce(Config, expand(parsed, [], env, refuseAt) ?? {});
  const result = check(Config, settings);
  const fault = 'value' in result ? crossFault(result.value) : result;
  return fault ? refuseAt(fault) : (settings as JsonObject);
}

/** What no one field's schema can see. `--model` may add the built-in providers later. */
function crossFault({ providers, routing, model_policies, stores }: Config): Fault | undefined {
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
  return Object.entries(stores)
    .map(([domain, setting]) => checkStore(domain, setting))
    .find((checked) => 'code' in checked);
}

/** Old line ends, and the no-break spaces that pasting from a page puts into indentation. */
function tidy(text: string): string {
  return text
    .replace(/\r\n?/g, '\n')
    .replace(/^[ \u00a0]+|:\u00a0/gm, (spaces) => spaces.replaceAll('\u00a0', ' '));
}

/** Fills in `${NAME}` and `${NAME:-default}`, trims, and drops what is left empty. */
function expand(
  value: unknown,
  path: PropertyKey[],
  env: Environment,
  refuse: (fault: Fault) => never,
): unknown {
  if (path.length > 32) refuse({ path: path.slice(0, 1), message: 'refers to itself' });
  if (Array.isArray(value))
    return value.map((item, at) => expand(item, [...path, at], env, refuse));
  if (isObject(value)) {
    const entries = Object.entries(value).map(([key, item]) => [
      key.trim(),
      expand(item, [...path, key], env, refuse),
    ]);
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
  }
  if (typeof value !== 'string' || /^(~|null|)$/.test(value.trim())) return undefined;
  const filled = value.replace(
    /\$(\$?)\{(\w+)(?::-([^}]*))?\}/g,
    (whole, escaped, name: string, fallback?: string) => {
      if (escaped) return whole.slice(1);
      const given = env[name]?.trim() ? env[name] : fallback;
      return (
        given ??
        refuse({ path, message: `needs the environment variable ${name}, which is not set` })
      );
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
