import cors from '@fastify/cors';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { RunnelError, type Config } from '@runnel/contracts';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { answerClientError } from './client-errors';
import { sendProblem } from './problem';

export function createHttpAdapter(config: Config): FastifyAdapter {
  const adapter = new FastifyAdapter({
    // A run's id holds its session's, which can be 128 characters of four bytes each.
    routerOptions: { maxParamLength: 4096 },
    requestTimeout: 120_000,
    return503OnClosing: false,
    exposeHeadRoutes: false,
    skipMiddie: true,
    clientErrorHandler: answerClientError,
    frameworkErrors: ({ code }: FastifyError, _request: FastifyRequest, reply: FastifyReply) => {
      const detail =
        code === 'FST_ERR_MAX_PARAM_LENGTH'
          ? 'An id in the URL is longer than any that exists.'
          : 'The URL is not valid. Percent-encode each id as UTF-8.';
      sendProblem(reply, new RunnelError('invalid_request', detail));
    },
  });
  const fastify = adapter.getInstance();
  // A body stays bytes until its caller is known, so a stranger cannot make us parse.
  fastify.removeAllContentTypeParsers();
  fastify.addContentTypeParser('*', (_request, _payload, done) => {
    done(null);
  });

  const { origins } = config.cors;
  if (origins.length > 0) {
    void fastify.register(cors, {
      origin: origins.includes('*') ? '*' : origins.map((origin) => origin.replace(/\/$/, '')),
      methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
      exposedHeaders: ['retry-after', 'traceparent', 'next-cursor', 'runnel-run', 'location'],
      maxAge: 600,
    });
  }
  return adapter;
}

export function headerOf(
  { headers }: Pick<FastifyRequest, 'headers'>,
  name: string,
): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value[0] : value;
}
