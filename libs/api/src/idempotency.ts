import { createHash } from 'node:crypto';
import { actorOf, type Caller } from '@runnel/access';
import {
  OPERATIONS,
  placeOf,
  RunnelError,
  type Idempotency,
  type JsonObject,
  type OperationName,
} from '@runnel/contracts';
import { jsonPieces } from '@runnel/pacing';
import { stringify } from 'safe-stable-stringify';

const SORTED = {
  stringify: (value: unknown) => stringify(value),
  keysOf: (object: object) => Object.keys(object).sort(),
};

async function digest(value: unknown): Promise<string> {
  const sha256 = createHash('sha256');
  for await (const piece of jsonPieces(value, SORTED)) sha256.update(piece);
  return sha256.digest('base64url').slice(0, 22);
}

/** A key counts within its tenant, caller, route and target. The order of a body's keys does not. */
export async function idempotencyOf(
  key: string,
  caller: Caller,
  name: OperationName,
  input: JsonObject,
): Promise<Idempotency> {
  if (key.length === 0 || key.length > 255) {
    throw new RunnelError('invalid_request', 'Idempotency-Key must have 1 to 255 characters.');
  }
  const { path = [], body = [] } = Object.groupBy(Object.entries(input), ([field]) =>
    placeOf(OPERATIONS[name], field),
  );
  return {
    key: await digest([caller.tenant.id, actorOf(caller), name, Object.fromEntries(path), key]),
    body: await digest(Object.fromEntries(body)),
  };
}
