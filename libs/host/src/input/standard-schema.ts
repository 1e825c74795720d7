import type { StandardSchema } from '@runnel/contracts';
import type { Fault } from './validate';

export function isStandardSchema(value: unknown): value is StandardSchema {
  // ArkType's schemas are functions.
  return (
    (typeof value === 'object' || typeof value === 'function') &&
    value !== null &&
    '~standard' in value
  );
}

/** As `check`, for a schema of any library. */
export async function checkStandard<Value>(
  schema: StandardSchema<Value>,
  input: unknown,
): Promise<{ value: Value } | Fault> {
  const result = await schema['~standard'].validate(input);
  if (!result.issues) return { value: result.value };
  const { path = [], message = 'is not valid' } = result.issues[0] ?? {};
  return { path: path.map((step) => (typeof step === 'object' ? step.key : step)), message };
}
