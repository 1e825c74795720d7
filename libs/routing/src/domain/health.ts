import type { ProviderHealth, Routing } from '@runnel/contracts';

/** A provider's failures. Each reader works out how long they block, under its own settings. */
export interface Health {
  failures: number;
  /** Times are milliseconds since the epoch. */
  failedAt: number;
  retryAfterMs: number;
  lastError: string | null;
  /** A half-open breaker's one probe is out until then. */
  probeUntil: number;
}

export const HEALTHY: Health = {
  failures: 0,
  failedAt: 0,
  retryAfterMs: 0,
  lastError: null,
  probeUntil: 0,
};

const BREAKER = { failure_threshold: 5, cooldown_ms: 30_000 };
const MAX_RETRY_AFTER_MS = 86_400_000;

export interface CallFailure {
  code: string;
  startedAt: number;
  at: number;
  retryAfterMs?: number;
}

/** Calls that were in flight together fail of one outage, which counts once. */
export function afterFailure(
  health: Health,
  { code, startedAt, at, retryAfterMs = 0 }: CallFailure,
): Health {
  const asked = Math.min(retryAfterMs, MAX_RETRY_AFTER_MS);
  if (startedAt < health.failedAt) {
    return {
      ...health,
      retryAfterMs: Math.max(health.retryAfterMs, asked && at + asked - health.failedAt),
    };
  }
  return {
    failures: health.failures + 1,
    failedAt: at,
    retryAfterMs: asked,
    lastError: code,
    probeUntil: 0,
  };
}

/** A provider that has asked for a pause gets it, whatever other calls bring meanwhile. */
export function afterSuccess(health: Health, now: number): Health {
  return now < health.failedAt + health.retryAfterMs ? health : HEALTHY;
}

export function backoffMs({ failures, retryAfterMs }: Health, routing: Routing): number {
  if (failures === 0) return 0;
  const doubled = routing.min_backoff_ms * 2 ** Math.min(failures - 1, 40);
  return Math.max(Math.min(routing.max_backoff_ms, doubled), retryAfterMs);
}

export function circuitOf(
  health: Health,
  { circuit_breaker }: Routing,
  now: number,
): ProviderHealth['circuit'] {
  const { failure_threshold, cooldown_ms } = { ...BREAKER, ...circuit_breaker };
  if (!circuit_breaker || health.failures < failure_threshold) return 'closed';
  return now < health.failedAt + cooldown_ms ? 'open' : 'half_open';
}

export function blockedUntil(health: Health, routing: Routing): number {
  const backedOff = health.failedAt + backoffMs(health, routing);
  if (circuitOf(health, routing, health.failedAt) === 'closed')
    return health.failures > 0 ? backedOff : 0;
  const cooled = health.failedAt + (routing.circuit_breaker?.cooldown_ms ?? BREAKER.cooldown_ms);
  return Math.max(backedOff, cooled, health.probeUntil);
}

/** Gives the new health if the caller has won the right to call. */
export function claimProbe(
  health: Health,
  routing: Routing,
  now: number,
  leaseMs: number,
): Health | undefined {
  if (blockedUntil(health, routing) > now) return undefined;
  return circuitOf(health, routing, now) === 'closed'
    ? health
    : { ...health, probeUntil: now + leaseMs };
}

export function healthView(health: Health, routing: Routing, now: number): ProviderHealth {
  const until = blockedUntil(health, routing);
  return {
    healthy: health.failures === 0,
    consecutive_failures: health.failures,
    blocked_until: until > now ? new Date(until).toISOString() : null,
    backoff_ms: backoffMs(health, routing),
    circuit: circuitOf(health, routing, now),
    last_error: health.lastError,
  };
}
