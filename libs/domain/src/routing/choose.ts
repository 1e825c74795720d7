import type { Routing } from '@runnel/contracts';
import { blockedUntil, circuitOf, type Health } from './health';

/** The provider that last served a session, or a sticky key. */
export interface Sticky {
  provider: string;
  at: number;
  /** The model that its run named. A run that names another one is not held to the provider. */
  askedModel?: string;
}

export interface Situation {
  routing: Routing;
  now: number;
  sticky?: Sticky;
  askedModel?: string;
  /** What has failed in this step, oldest first. */
  failed: readonly { provider: string; code: string }[];
}

export interface Choice<Option> {
  option: Option;
  /** Later than now if every candidate is blocked. */
  readyAt: number;
  /** Another call's probe is out, and may clear the way at any moment. */
  awaitsProbe: boolean;
  /** The call must first win the half-open breaker's one probe. */
  probes: boolean;
}

const PENALTY = 0.5;

/** Waiting mends neither, so the same provider is not asked again. */
const LASTING = ['provider_auth_failed', 'provider_quota_exceeded'];

export function choose<Option extends { id: string; health: Health }>(
  options: readonly Option[],
  { routing, now, sticky, askedModel, failed }: Situation,
): Choice<Option> | undefined {
  const weight = ({ id, health }: Option): number =>
    routing.strategy === 'weighted'
      ? (Object.hasOwn(routing.weights, id) ? Number(routing.weights[id]) : 1) -
        PENALTY * health.failures
      : 0;
  const holds =
    sticky &&
    now < sticky.at + routing.sticky_ttl_ms &&
    (askedModel ?? sticky.askedModel) === sticky.askedModel;
  const stuck = ({ id }: Option): number => Number(holds === true && sticky.provider === id);
  const tries = ({ id }: Option): number => failed.filter(({ provider }) => provider === id).length;
  const readyAt = ({ health }: Option): number => Math.max(now, blockedUntil(health, routing));

  // The sort is stable, so ties go by the list.
  const [option] = options
    .filter(
      ({ id }) => !failed.some(({ provider, code }) => provider === id && LASTING.includes(code)),
    )
    .sort(
      (a, b) =>
        readyAt(a) - readyAt(b) ||
        tries(a) - tries(b) ||
        stuck(b) - stuck(a) ||
        weight(b) - weight(a),
    );
  return (
    option && {
      option,
      readyAt: readyAt(option),
      awaitsProbe: options.some(({ health }) => health.probeUntil > now),
      probes: circuitOf(option.health, routing, now) !== 'closed',
    }
  );
}
