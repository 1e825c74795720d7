import type { Context } from '@runnel/access';
import { requireAgent, type Tenant } from '@runnel/access/domain';
import type { RunOptions } from '@runnel/contracts';
import {
  agentIdOf,
  requireRecord,
  resolveLayers,
  standingLayers,
  stickyUnder,
  type OptionLayer,
  type Session,
} from '@runnel/sessions/domain';
import { candidatesFor, routingOf, type Candidate } from './domain/candidates';
import { choose } from './domain/choose';
import { HEALTHY } from './domain/health';
import { routeInputs } from './domain/routes';

export function nextLayers(
  tenant: Tenant,
  session: Session,
  agentId?: string | null,
): OptionLayer[] {
  const id = agentId ?? agentIdOf(session.runtime, requireRecord(session).agent_id, tenant.agents);
  return standingLayers(requireAgent(tenant, id), session);
}

/** The options of the session's agent and its own, before the runtime and a request add theirs. */
export function standingOptions(
  tenant: Tenant,
  session: Session,
  agentId?: string | null,
): RunOptions {
  return resolveLayers(nextLayers(tenant, session, agentId)).options;
}

/** Where a plain run of this session could go. The first is where it would, if all were healthy. */
export function nextCandidates(call: Context, session: Session): Candidate[] {
  const { config, options, intent } = routeInputs(call.config, session.runtime, {
    options: standingOptions(call.caller.tenant, session),
    own: [],
    requestedAt: 0,
    callId: undefined,
    parent: undefined,
  });
  const sticky = stickyUnder(intent, session.served);
  const candidates = candidatesFor(config, options, sticky);
  const choice = choose(
    candidates.map((candidate) => ({ ...candidate, health: HEALTHY })),
    {
      routing: routingOf(config, options),
      now: Date.now(),
      sticky,
      failed: [],
    },
  );
  const isChosen = ({ id }: Candidate): number => Number(id === choice?.option.id);
  return candidates.sort((a, b) => isChosen(b) - isChosen(a));
}
