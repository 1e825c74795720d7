import type { LoggerService } from '@nestjs/common';
import { messageOf, StartupError, type Config } from '@runnel/contracts';
import { destination, pino, stdTimeFunctions, type Logger as Pino } from 'pino';

export type Logger = Pino;
export const LOGGER = Symbol('Logger');

/** An error's other fields can hold a query's parameters or a request's headers. */
function describeError(error: unknown): object {
  if (!(error instanceof Error)) return { message: messageOf(error) };
  const { name, stack, cause } = error;
  const { code } = error as { code?: unknown };
  const isBug = code === undefined && cause === undefined;
  return {
    name,
    code,
    message: messageOf(error),
    ...(isBug && { stack }),
    ...(cause !== undefined && { cause: describeError(cause) }),
  };
}

/** JSON lines on stderr, since stdout belongs to a command's own output. */
export function createLogger(level: Config['log_level']): Logger {
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError },
    },
    // A reader that has stopped costs log lines, never a stalled token or unbounded memory.
    destination({ dest: 2, sync: false, maxLength: 4 * 1024 * 1024 }),
  );
}

export function nestLogger(logger: Logger): LoggerService {
  const at = (level: 'debug' | 'warn' | 'error') => (message: unknown) => {
    // Whoever started the service reports such a failure in one line.
    if (message instanceof StartupError) return;
    logger[level]({ source: 'nest' }, messageOf(message));
  };
  return { log: at('debug'), warn: at('warn'), error: at('error') };
}
