import type { Config, DeliveryOutcome } from '@runnel/contracts';

const MAX_PAUSE_MS = 3_600_000;

/** A delivery whose time has come. */
export interface Due {
  position: number;
  /** The failures since it was last made pending, and when that was. */
  failures: number;
  since: Date;
}

/** What an endpoint did with one request. */
export type Reply = { status: number; retryAfterMs?: number } | { error: string };

type Settings = Pick<Config['webhooks'], 'retry_ms' | 'retry_for_ms'>;

/** `jitter` is from 0 to 1, and spreads the retries of events that failed together. */
export function outcomeOf(
  due: Due,
  reply: Reply,
  settings: Settings,
  now: number,
  jitter: number,
): DeliveryOutcome {
  const { position, failures, since } = due;
  if ('status' in reply && reply.status >= 200 && reply.status < 300)
    return { position, status: 'delivered', sent: true, response_status: reply.status };
  const facts =
    'status' in reply
      ? {
          response_status: reply.status,
          error: `The endpoint answered ${reply.status}${reply.status < 400 ? ', and redirects are not followed' : ''}.`,
        }
      : { error: reply.error };
  const asked = 'status' in reply ? (reply.retryAfterMs ?? 0) : 0;
  const pauseMs = Math.min(
    MAX_PAUSE_MS,
    Math.max(asked, settings.retry_ms * 2 ** failures * (1 + jitter / 4)),
  );
  const deadline = since.getTime() + settings.retry_for_ms;
  if (now >= deadline) return { position, status: 'failed', sent: true, ...facts };
  const next_attempt_at = new Date(Math.min(now + pauseMs, deadline)).toISOString();
  return { position, status: 'pending', sent: true, ...facts, next_attempt_at };
}
