import { hash } from 'node:crypto';
import {
  RunnelError,
  type Idempotency,
  type JsonObject,
  type OperationName,
} from '@runnel/contracts';
import { OPERATIONS, placeOf } from '@runnel/contracts';
import { actorOf, type Caller } from '@runnel/platform';
import { stringify } from 'safe-stable-stringify';

const digest = (value: unknown): string =>
  hash('sha256', stringify(value) ?? '', 'base64url').slice(0, 22);

/** A key counts within its tenant, caller, route and target. The order of a body's keys does not. */
export function idempotencyOf(
  key: string,
  caller: Caller,
  name: OperationName,
  input: JsonObject,
): Idempotency {
  if (key.length === 0 || key.length > 255) {
    throw new RunnelError('invalid_request', 'Idempotency-Key must have 1 to 255 characters.');
  }
  const { path = [], body = [] } = Object.groupBy(Object.entries(input), ([field]) =>
    placeOf(OPERATIONS[name], field),
  );
  return {
    key: digest([caller.tenant.id, actorOf(caller), name, Object.fromEntries(path), key]),
    body: digest(Object.fromEntries(body)),
  };
}
