import { Catch, Inject, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { JsonObject, RunnelError, type Failure } from '@runnel/contracts';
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

const FAILURE_STATUS: Record<string, number> = {
  provider_rejected_request: 400,
  context_window_exceeded: 400,
  policy: 400,
  insufficient_credits: 402,
  cancelled: 409,
  session_ended: 409,
  timeout: 504,
};

export function errorBody(status: number, failure: Failure): JsonObject {
  const type = TYPES[status] ?? (status >= 500 ? 'server_error' : 'invalid_request_error');
  return {
    message: failure.message,
    type,
    param: failure instanceof ParameterError ? failure.param : null,
    code: failure.code,
  };
}

function sendError(reply: FastifyReply, status: number, failure: Failure): void {
  // The SDK would otherwise repeat a failed run, or a conflict.
  void reply
    .code(status)
    .type('application/json')
    .header('x-should-retry', String(status === 429 || status === 503))
    .send({ error: errorBody(status, failure) });
}

/** Answers for a run that was accepted, and gave no answer. */
export function sendFailure(reply: FastifyReply, failure: Failure): void {
  sendError(reply, FAILURE_STATUS[failure.code] ?? 502, failure);
}

@Catch()
export class OpenAiErrors implements ExceptionFilter {
  constructor(@Inject(LOGGER) private readonly logger: Logger) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const refusal = toRefusal(error, this.logger);
    const problem = problemOf(refusal);
    const reply = host.switchToHttp().getResponse<FastifyReply>().headers(problemHeaders(problem));
    sendError(reply, problem.status, refusal);
  }
}
