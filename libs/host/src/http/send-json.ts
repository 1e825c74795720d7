import { Readable } from 'node:stream';
import { isLight, jsonPieces } from '@runnel/pacing';
import type { FastifyReply } from 'fastify';

/** Sends JSON. A large answer, such as a whole transcript, is written in pieces between other requests. */
export function sendJson(reply: FastifyReply, value: object): void {
  if (isLight(value)) void reply.send(value);
  else
    void reply
      .type('application/json; charset=utf-8')
      .send(Readable.from(jsonPieces(value), { objectMode: false }));
}
