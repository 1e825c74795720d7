import {
  agentIdOf,
  candidatesFor,
  choose,
  HEALTHY,
  mergeOptions,
  optionsNow,
  requireAgent,
  requireRecord,
  routingOf,
} from '@runnel/domain';
import type { Candidate, Session } from '@runnel/domain';
import { configFor } from '@runnel/platform';
import type { Context } from '../runner/call';

/** Where a plain run of this session could go. The first is where it would, if all were healthy. */
export function nextCandidates(
  { caller: { tenant }, config }: Context,
  session: Session,
): Candidate[] {
  const { runtime, served } = session;
  const record = requireRecord(session);
  const agent = requireAgent(tenant, agentIdOf(runtime, record.agent_id, tenant.agents));
  const options = optionsNow(
    runtime,
    {
      options: mergeOptions(agent, record, {}),
      own: [],
      requestedAt: 0,
      callId: undefined,
      parent: undefined,
    },
    config.model_policies,
  );
  const candidates = candidatesFor(configFor(config, runtime), options);
  const choice = choose(
    candidates.map(({ id }) => ({ id, health: HEALTHY })),
    {
      routing: routingOf(config, options),
      now: Date.now(),
      sticky: served,
      askedModel: options.model,
      failed: [],
    },
  );
  const isChosen = ({ id }: Candidate): number => Number(id === choice?.option.id);
  return candidates.sort((a, b) => isChosen(b) - isChosen(a));
}
