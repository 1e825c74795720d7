import { RunOptions } from '@runnel/contracts';
import type { Candidate, Session, Tenant } from '@runnel/domain';
import {
  agentIdOf,
  candidatesFor,
  choose,
  HEALTHY,
  mergeOptions,
  requireAgent,
  requireRecord,
  routeInputs,
  routingOf,
} from '@runnel/domain';
import type { Context } from '../runner/call';

/** The options of the session's agent and its own, before the runtime and a request add theirs. */
export function standingOptions(
  tenant: Tenant,
  session: Session,
  agentId?: string | null,
): RunOptions {
  const record = requireRecord(session);
  const id = agentId ?? agentIdOf(session.runtime, record.agent_id, tenant.agents);
  return mergeOptions(requireAgent(tenant, id), record, {});
}

/** Where a plain run of this session could go. The first is where it would, if all were healthy. */
export function nextCandidates(call: Context, session: Session): Candidate[] {
  const { config, options } = routeInputs(call.config, session.runtime, {
    options: standingOptions(call.caller.tenant, session),
    own: [],
    requestedAt: 0,
    callId: undefined,
    parent: undefined,
  });
  const candidates = candidatesFor(config, options);
  const choice = choose(
    candidates.map(({ id }) => ({ id, health: HEALTHY })),
    {
      routing: routingOf(config, options),
      now: Date.now(),
      sticky: session.served,
      askedModel: options.model,
      failed: [],
    },
  );
  const isChosen = ({ id }: Candidate): number => Number(id === choice?.option.id);
  return candidates.sort((a, b) => isChosen(b) - isChosen(a));
}
