import { createContext, Script } from 'node:vm';
import { messageOf, type JsonObject } from '@runnel/contracts';
import { Ajv, type ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { LRUCache } from 'lru-cache';

const OPTIONS = {
  strict: false,
  validateFormats: false,
  logger: false,
  ownProperties: true,
  meta: false,
  validateSchema: false,
} as const;

/** A caller's `pattern` can backtrack for ever, and only a script's time limit can stop that. */
const TIME_LIMIT_MS = 500;
const CALL = new Script('work()');
let sandbox: { work?: () => unknown } | undefined;

function inTime<Result>(work: () => Result): Result {
  sandbox ??= createContext({});
  sandbox.work = work;
  return CALL.runInContext(sandbox, { timeout: TIME_LIMIT_MS }) as Result;
}

const validators = new LRUCache<string, ValidateFunction>({
  max: 1000,
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: (_validator, text) => text.length,
  memoMethod: (text) => {
    const { $schema, $async: _async, ...schema } = JSON.parse(text) as JsonObject;
    // An Ajv of its own, since one keeps every schema that it has seen, and their ids could clash.
    const ajv =
      typeof $schema === 'string' && $schema.includes('draft-0')
        ? new Ajv(OPTIONS)
        : new Ajv2020(OPTIONS);
    return inTime(() => ajv.compile(schema));
  },
});

/** Why a schema cannot describe a tool's input, if it cannot. */
export function schemaFault(schema: JsonObject): string | undefined {
  if ((schema.type ?? 'object') !== 'object') return 'its "type" must be "object"';
  try {
    validators.memo(JSON.stringify(schema));
    return undefined;
  } catch (error) {
    return messageOf(error).slice(0, 300);
  }
}

export function inputFault(schema: JsonObject, input: unknown): string | undefined {
  try {
    const validate = validators.memo(JSON.stringify(schema));
    if (inTime(() => validate(input))) return undefined;
    const { instancePath = '', message, params } = validate.errors?.[0] ?? {};
    const detail: unknown = params?.additionalProperty ?? params?.allowedValues;
    return `input${instancePath} ${message}${detail ? ` (${JSON.stringify(detail)})` : ''}`;
  } catch (error) {
    return `it could not be checked against the tool's schema (${messageOf(error).slice(0, 300)})`;
  }
}
