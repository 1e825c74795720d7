import { Config, StartupError, type JsonObject } from '@runnel/contracts';
import { mergePatch } from '@runnel/json';
import { z } from 'zod';
import { coerce, unwrap } from '../input/coerce';
import { check, describeFault } from '../input/validate';
import type { Environment } from './config-file';

export interface SettingField {
  path: string[];
  schema: z.ZodType;
  /** None for a table, such as `providers`, which only the file can hold. */
  variable: string | undefined;
}

/** Every setting, with the variable that sets it: `limits.body_bytes` is `RUNNEL_LIMITS_BODY_BYTES`. */
export function settingFields(group: z.ZodObject = Config, above: string[] = []): SettingField[] {
  return Object.entries<z.ZodType>(group.shape).flatMap(([key, schema]) => {
    const path = [...above, key];
    const inner = unwrap(schema);
    if (inner instanceof z.ZodObject) return settingFields(inner, path);
    const isTable =
      inner instanceof z.ZodRecord ||
      (inner instanceof z.ZodArray && inner.element instanceof z.ZodObject);
    const variable = `RUNNEL_${path.join('_').toUpperCase()}`;
    return [{ path, schema, variable: isTable ? undefined : variable }];
  });
}

export function readEnvironment(env: Environment): JsonObject {
  let settings: JsonObject = {};
  for (const { path, schema, variable } of settingFields()) {
    const text = variable && env[variable]?.trim();
    if (!text) continue;
    const result = check(schema, coerce(schema, text));
    if (!('value' in result))
      throw new StartupError(describeFault({ ...result, path: [variable] }));
    const nested = path.reduceRight<unknown>((value, key) => ({ [key]: value }), result.value);
    settings = mergePatch(settings, nested as JsonObject);
  }
  return settings;
}
