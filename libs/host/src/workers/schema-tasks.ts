import { Ajv, type ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { inTime, isTimeout, reasonOf } from './time-limit';

const OPTIONS = {
  strict: false,
  validateFormats: false,
  logger: false,
  ownProperties: true,
  meta: false,
  validateSchema: false,
  inlineRefs: false,
} as const;
const COMPILE_MS = 2000;
const CHECK_MS = 2000;
/** A check that takes longer than this has met a pattern that backtracks. */
const BACKTRACKING_MS = 50;

/** RE2 takes linear time, but has no look-around. A pattern that needs that stays with V8. */
const linearRegExp = Object.assign(
  (pattern: string, flags: string) => {
    try {
      const compiled = RE2JS.compile(RE2JS.translateRegExp(pattern));
      return { test: (text: string) => compiled.test(text), toString: () => pattern };
    } catch {
      return new RegExp(pattern, flags);
    }
  },
  { code: 'linearRegExp' },
);

function validators(regExp?: typeof linearRegExp): LRUCache<string, ValidateFunction> {
  return new LRUCache<string, ValidateFunction>({
    max: 1000,
    maxSize: 1024 * 1024,
    sizeCalculation: (_validator, text) => text.length,
    memoMethod: (text) => {
      const { $schema, $async: _async, ...schema } = JSON.parse(text) as Record<string, unknown>;
      const options = { ...OPTIONS, code: { optimize: false, ...(regExp && { regExp }) } };
      // Each schema gets its own Ajv, since an Ajv keeps every schema that it has seen, and their
      // ids could clash.
      const ajv =
        typeof $schema === 'string' && $schema.includes('draft-0')
          ? new Ajv(options)
          : new Ajv2020(options);
      return inTime(COMPILE_MS, () => ajv.compile(schema));
    },
  });
}

const usual = validators();
const linear = validators(linearRegExp);

/** Why a schema cannot describe a tool's input, if it cannot. */
export function schemaFault(schemaJson: string): string | undefined {
  try {
    usual.memo(schemaJson);
    return undefined;
  } catch (error) {
    return reasonOf(error);
  }
}

/** What is wrong with a call's input, going by its tool's schema. */
export function inputFault(schemaJson: string, inputJson: string): string | undefined {
  try {
    return valueFault(schemaJson, inputJson, 'input');
  } catch (error) {
    return `it could not be checked against the tool's schema (${reasonOf(error)})`;
  }
}

/** What is wrong with a value, which the fault calls by `name`. Throws if the schema cannot say. */
export function valueFault(
  schemaJson: string,
  valueJson: string,
  name: string,
): string | undefined {
  const value: unknown = JSON.parse(valueJson);
  const validate = usual.memo(schemaJson);
  try {
    return faultBy(validate, value, BACKTRACKING_MS, name);
  } catch (error) {
    if (!isTimeout(error)) throw error;
    return faultBy(linear.memo(schemaJson), value, CHECK_MS, name);
  }
}

function faultBy(
  validate: ValidateFunction,
  input: unknown,
  limitMs: number,
  name: string,
): string | undefined {
  if (inTime(limitMs, () => validate(input))) return undefined;
  const { instancePath = '', message, params } = validate.errors?.[0] ?? {};
  const detail: unknown = params?.additionalProperty ?? params?.allowedValues;
  return `${name}${instancePath} ${message}${detail ? ` (${JSON.stringify(detail)})` : ''}`
    .slice(0, 4096)
    .toWellFormed();
}
