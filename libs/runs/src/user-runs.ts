import type { Context } from '@runnel/access';
import type { Tenant } from '@runnel/access/domain';
import type { Tool, Utterance } from '@runnel/contracts';
import { nextLayers } from '@runnel/routing';
import {
  agentIdOf,
  keyOptionsOf,
  requireOwnToolNames,
  requireRecord,
  requireUsableAgent,
  requireUserInput,
  type Session,
} from '@runnel/sessions/domain';

/** The tools that a key has declared for a session's runs. */
export function keyToolsOf(tenant: Tenant, session: Session): Tool[] {
  const standing = keyOptionsOf(nextLayers(tenant, session));
  return [...(standing.tools ?? []), ...(session.runtime.keyValues.tools ?? [])];
}

/** What a user token may not do in a run, that depends on its session and not on the request alone. */
export function requireUserRun(
  { caller: { tenant }, user, vouched }: Context,
  session: Session,
  input: Utterance[],
  ownTools: Tool[] = [],
): void {
  if (!user) return;
  const record = requireRecord(session);
  requireUsableAgent(user, session, agentIdOf(session.runtime, record.agent_id, tenant.agents));
  const keyTools = keyToolsOf(tenant, session);
  const {
    runtime: { values, keyValues },
    authorship,
  } = session;
  const usersTools = [
    ...((authorship.setByKey.has('run_defaults') ? undefined : record.run_defaults.tools) ?? []),
    ...((values.tools === keyValues.tools ? undefined : values.tools) ?? []),
  ];
  requireOwnToolNames(user, [...usersTools, ...ownTools], keyTools);
  requireUserInput(user, session, {
    input: input.slice(vouched.messages ?? 0),
    tools: [...usersTools, ...ownTools, ...keyTools],
    isStateless:
      vouched.isStateless ?? (record.one_shot && authorship.madeByUser && session.runs.size === 0),
  });
}
