import { Readable } from 'node:stream';
import { weightOf } from '@runnel/domain';
import { pauser } from '@runnel/event-log';
import type { FastifyReply } from 'fastify';

const PIECE_WEIGHT = 4 * 1024 * 1024;

/** Sends JSON. A large answer, such as a whole transcript, is written in pieces between other requests. */
export function sendJson(reply: FastifyReply, value: object): void {
  if (weightOf(value) <= PIECE_WEIGHT) void reply.send(value);
  else
    void reply
      .type('application/json; charset=utf-8')
      .send(Readable.from(jsonPieces(value), { objectMode: false }));
}

/** Each field stands alone, and so does each item of a field that is a list. */
export async function* jsonPieces(value: object): AsyncGenerator<string> {
  const pause = pauser();
  let opening = '{';
  for (const [key, field] of Object.entries<unknown>(value as Record<string, unknown>)) {
    if (field === undefined) continue;
    const isList = Array.isArray(field);
    yield `${opening}${JSON.stringify(key)}:${isList ? '[' : ''}`;
    for (const [at, item] of (isList ? (field as unknown[]) : [field]).entries()) {
      await pause(weightOf(item));
      yield (at > 0 ? ',' : '') + JSON.stringify(item);
    }
    if (isList) yield ']';
    opening = ',';
  }
  yield '}';
}
