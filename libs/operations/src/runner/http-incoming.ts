import type { JsonObject } from '@runnel/contracts';
import { headerOf } from '@runnel/platform';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Incoming } from './operation-runner';

export function httpIncoming(
  request: FastifyRequest,
  reply: FastifyReply,
  input: () => JsonObject,
): Incoming {
  return {
    protocol: 'http',
    header: (name) => headerOf(request, name),
    input,
    ownUrl: () =>
      `${headerOf(request, 'x-forwarded-proto') === 'https' ? 'https' : 'http'}://${request.host}`,
    onGone: (listener) => {
      if (reply.raw.destroyed) listener();
      else reply.raw.once('close', listener);
    },
  };
}
