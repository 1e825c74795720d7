import type { HeaderReader } from '@runnel/access';
import { headerOf } from '@runnel/host';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Incoming } from './operation-runner';

/** Each run of a list repeats it. */
const MAX_HOST_LENGTH = 260;

export function httpIncoming(
  request: FastifyRequest,
  reply: FastifyReply,
  input: Incoming['input'],
): Incoming {
  return {
    protocol: 'http',
    header: (name) => headerOf(request, name),
    input,
    ownUrl: () => ownUrlOf((name) => headerOf(request, name)),
    onGone: (listener) => {
      if (reply.raw.destroyed) listener();
      else reply.raw.once('close', listener);
    },
  };
}

export function ownUrlOf(header: HeaderReader): string {
  return `${header('x-forwarded-proto') === 'https' ? 'https' : 'http'}://${(header('host') ?? '').slice(0, MAX_HOST_LENGTH)}`;
}
