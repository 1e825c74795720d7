import type { Routing } from '@runnel/contracts';
import type { Sticky } from '@runnel/sessions/domain';
import { weightOfProvider } from './candidates';
import { blockedUntil, circuitOf, type Health } from './health';

export interface Situation {
  routing: Routing;
  now: number;
  sticky?: Sticky;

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

export function choose<
  Option extends { id: string; health: Health; hasNamedModel?: boolean; queueMs?: number },
>(
  options: readonly Option[],
  { routing, now, sticky, failed }: Situation,
): Choice<Option> | undefined {
  const weight = ({ id, health }: Option): number =>
    routing.strategy === 'weighted' ? weightOfProvider(routing, id) - PENALTY * health.failures : 0;
  const holds = sticky && now < sticky.at + routing.sticky_ttl_ms;
  const named = ({ hasNamedModel = false }: Option): number => Number(hasNamedModel);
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
        readyAt(a) + (a.queueMs ?? 0) - readyAt(b) - (b.queueMs ?? 0) ||
        tries(a) - tries(b) ||
        named(b) - named(a) ||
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
