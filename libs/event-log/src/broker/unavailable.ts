import { RunnelError } from '@runnel/contracts';

export function logUnavailable(cause?: unknown): RunnelError {
  if (cause instanceof RunnelError) return cause;
  return new RunnelError(
    'unavailable',
    'The event log is not answering. Retry shortly, with the same Idempotency-Key if you sent one.',
    { cause },
  );
}
