import { RunnelError } from '@runnel/contracts';

export function oldLeaderAnswered(): RunnelError {
  return logUnavailable(new Error('an old leader may have answered'));
}

export function logUnavailable(cause?: unknown): RunnelError {
  if (cause instanceof RunnelError) return cause;
  return new RunnelError(
    'unavailable',
    'The event log is not answering. Retry shortly, with the same Idempotency-Key if you sent one.',
    { cause },
  );
}
