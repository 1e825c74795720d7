import { Catch, Inject, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { RunnelError, type Failure } from '@runnel/contracts';
import { LOGGER, problemHeaders, problemOf, toRefusal, type Logger } from '@runnel/host';
import type { FastifyReply } from 'fastify';

const TYPES: Record<number, string> = {
  401: 'authentication_error',
  402: 'insufficient_quota',
  403: 'permission_error',
  429: 'rate_limit_error',
};

/** A refusal of one of the request's parameters. */
export class ParameterError extends RunnelError {
  constructor(
    readonly param: string,
    detail: string,
    code: RunnelError['code'] = 'invalid_request',
  ) {
    super(code, detail);
  }
}

export function sendError(
  reply: FastifyReply,
  status: number,
  { code, message }: Failure,
  param: string | null = null,
): void {
  const type = TYPES[status] ?? (status >= 500 ? 'server_error' : 'invalid_request_error');
  // The SDK would otherwise repeat a failed run, or a conflict.
  void reply
    .code(status)
    .type('application/json')
    .header('x-should-retry', String(status === 429 || status === 503))
    .send({ error: { message, type, param, code } });
}

@Catch()
export class OpenAiErrors implements ExceptionFilter {
  constructor(@Inject(LOGGER) private readonly logger: Logger) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const refusal = toRefusal(error, this.logger);
    const problem = problemOf(refusal);
    const reply = host.switchToHttp().getResponse<FastifyReply>().headers(problemHeaders(problem));
    sendError(
      reply,
      problem.status,
      refusal,
      refusal instanceof ParameterError ? refusal.param : null,
    );
  }
}
