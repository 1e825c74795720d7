import type { UserEvent } from '@runnel/contracts';

/** How often, and when last, a user's tokens have been revoked. */
export interface Revocations {
  count: number;
  lastAt: number;
}

export function applyToRevocations(state: Revocations, { sequence, time }: UserEvent): void {
  state.count = sequence;
  state.lastAt = Date.parse(time);
}

/** When a token was issued, as far as revoking it goes. */
export interface Issued {
  /** For a user's token, and a stream URL made with it: the count of revocations at the time. */
  generation?: number;
  /** For a stream URL made with a key, which does not look up the run's user: the time. */
  issuedAt?: number;
}

/** Allows for two replicas' clocks. A revocation is acknowledged only after twice as long. */
export const CLOCK_SLACK_MS = 100;

export function isRevoked(
  { generation = 0, issuedAt }: Issued,
  { count, lastAt }: Revocations,
): boolean {
  return issuedAt === undefined ? generation < count : issuedAt <= lastAt + CLOCK_SLACK_MS;
}
