import { z } from 'zod';
import type { Scope } from '../access';

/**
 * One command or query. Its HTTP route, its RPC, both API documents and its client method are all
 * made from this.
 */
export interface Operation<
  Input extends z.ZodObject = z.ZodObject,
  Output extends z.ZodType = z.ZodType,
> {
  summary: string;
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** `{name}` stands for the input field of that name. */
  path: string;
  scope: Scope;

  /** Whether the operation honours `Idempotency-Key`. */
  keyed?: boolean;
  /** The HTTP statuses of success, the usual one first. 200 if left out. */
  statuses?: readonly number[];
  /** HTTP answers with the bytes of the output's `data`. */
  isBytes?: boolean;
  input: Input;
  output: Output;
}

export function operation<Fields extends z.ZodRawShape, Output extends z.ZodType>(
  definition: Omit<Operation<z.ZodObject, Output>, 'input'> & { input: Fields },
): Operation<z.ZodObject<Fields, z.core.$strict>, Output> {
  return { ...definition, input: z.strictObject(definition.input) };
}

export type FieldPlace = 'path' | 'query' | 'body';

/** Where HTTP carries an input field. */
export function placeOf(
  { method, path }: Pick<Operation, 'method' | 'path'>,
  field: string,
): FieldPlace {
  if (path.includes(`{${field}}`)) return 'path';
  return method === 'GET' || method === 'DELETE' || field === 'wait_ms' || field === 'include'
    ? 'query'
    : 'body';
}
