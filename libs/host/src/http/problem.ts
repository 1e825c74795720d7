import { STATUS_CODES } from 'node:http';
import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { ERROR_STATUS, messageOf, RunnelError, type Problem } from '@runnel/contracts';
import type { FastifyReply } from 'fastify';
import type { Logger } from '../telemetry/logger';

/** Any failure as a refusal that is safe to show. Only a bug is logged. */
export function toRefusal(error: unknown, logger: Logger, traceId?: string): RunnelError {
  if (error instanceof RunnelError) return error;
  const status =
    error instanceof HttpException
      ? error.getStatus()
      : (error as { statusCode?: number } | null)?.statusCode;
  if (status === 404)
    return new RunnelError(
      'not_found',
      "There is no such route. /docs lists them, and an OpenAI client's base URL ends in /v1.",
    );

  if (status === 415)
    return new RunnelError('unsupported_media_type', 'Send "Content-Type: application/json".');
  if (status && status < 500)
    return new RunnelError('invalid_request', messageOf(error).slice(0, 200));
  logger.error({ err: error, trace_id: traceId }, 'a request failed');
  return new RunnelError(
    'internal',
    "Runnel failed to handle this request. The operator's log says why.",
  );
}

export function problemOf({ code, message }: RunnelError): Problem {
  const status = ERROR_STATUS[code];
  return { type: 'about:blank', title: STATUS_CODES[status] ?? '', status, code, detail: message };
}

export function problemHeaders({ status }: Problem): Record<string, string> {
  return {
    'content-type': 'application/problem+json; charset=utf-8',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
    ...([413, 429, 503].includes(status) && { 'retry-after': '1' }),
  };
}

export function sendProblem(reply: FastifyReply, refusal: RunnelError): void {
  const problem = problemOf(refusal);
  void reply.code(problem.status).headers(problemHeaders(problem)).send(JSON.stringify(problem));
}

@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(private readonly logger: Logger) {}

  catch(error: unknown, host: ArgumentsHost): void {
    sendProblem(host.switchToHttp().getResponse<FastifyReply>(), toRefusal(error, this.logger));
  }
}
