import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import type { Runtime, RuntimePatch } from '@runnel/contracts';
import {
  agentIdOf,
  candidatesFor,
  configureRuntime,
  mergePatch,
  requireAgent,
  requireRecord,
  type Session,
} from '@runnel/domain';
import { isEndUser, type Caller, parseOwnConfig, Vault, withOwnConfig } from '@runnel/platform';
import type { Context } from '../runner/call';
import { requireUserOptions } from '../runner/user-limits';
import { OptionChecks } from '../runs/option-checks';
import { refOf, SessionAccess } from '../sessions/session-access';
import { nextCandidates, standingOptions } from './next-run';

/** Changes and shows a session's runtime. */
@Injectable()
export class Runtimes {
  constructor(
    private readonly access: SessionAccess,
    private readonly checks: OptionChecks,
    private readonly vault: Vault,
  ) {}

  async update(call: Context, session_id: string, patch: RuntimePatch): Promise<Runtime> {
    const { caller, config } = call;
    await this.access.read(call, { session_id });
    requireUserOptions(caller, patch);
    if (patch.agent) requireAgent(caller.tenant, patch.agent);
    this.checks.check(call, {
      ...(patch.provider && { provider: patch.provider }),
      tools: patch.tools ?? undefined,
    });
    // Once sealed, the form of a secret can no longer be checked.
    if (patch.provider_config) parseOwnConfig(mergePatch({}, patch.provider_config));
    const seal = patch.provider_config
      ? await this.vault.sealerFor(refOf(call, { session_id }))
      : () => '';

    const { journal } = await this.access.change(call, { session_id }, (session) => {
      const inferredProvider = providerFor(session, call, patch);
      const events = configureRuntime(session, {
        patch: withModel(session, call, patch),
        inferredProvider,
        seal,
      });
      const { provider, provider_config } = events.reduce(
        (values, { type, data }) =>
          type === 'session.configured' ? { ...values, ...data.changes } : values,
        session.runtime.values,
      );
      if (patch.provider_config && provider && provider_config)
        withOwnConfig(config, provider, parseOwnConfig(provider_config));
      return events;
    });
    return runtimeView(journal.state, caller);
  }
}

/** A model that was named without a provider is the first candidate's, and must not go to another. */
function withModel(
  session: Session,
  { caller: { tenant }, config }: Context,
  patch: RuntimePatch,
): RuntimePatch {
  const options = standingOptions(tenant, session, patch.agent);
  const { model, provider } = options;
  const { values } = session.runtime;
  const first = candidatesFor(config, options)[0]?.id;
  const isHomeless = provider === undefined && (model ?? values.model) !== null;
  if (
    !patch.provider ||
    patch.provider === (values.provider ?? first) ||
    patch.model !== undefined ||
    !isHomeless
  )
    return patch;
  return {
    ...patch,
    model:
      model && patch.provider !== first ? (config.providers[patch.provider]?.model ?? null) : null,
  };
}

/** What is unset is inferred: from `provider_config`, then the last run, then the session. */
export function runtimeView(session: Session, caller: Caller): Runtime {
  const { agents } = caller.tenant;
  const { values } = session.runtime;
  const { agent_id, run_defaults } = requireRecord(session);
  const agent = agentIdOf(session.runtime, agent_id, agents);
  const provider =
    values.provider ??
    lastProvider(session) ??
    run_defaults.provider ??
    agents.get(agent)?.at(-1)?.options.provider ??
    null;
  return {
    ...values,
    provider,
    agent,
    ...(isEndUser(caller) && { system: null, provider_config: null }),
  };
}

function lastProvider({ turns }: Session): string | null | undefined {
  return turns.findLast(({ record }) => record.provider)?.record.provider;
}

/** The provider that a patch's `provider_config` is for. A key must never go to another. */
function providerFor(session: Session, call: Context, patch: RuntimePatch): string {
  const { providers } = call.config;
  const { values } = session.runtime;
  const { provider: set = values.provider, agent = values.agent, provider_config: given } = patch;
  if (!given) return '';
  const ids = set === null ? Object.keys(providers) : [set];
  const named = given.provider ?? given.type;
  if (named === undefined || named === null) {
    const runtime = { ...session.runtime, values: { ...values, provider: set, agent } };
    const known = [lastProvider(session), nextCandidates(call, { ...session, runtime })[0]?.id];
    return known.find((id) => id && ids.includes(id)) ?? ids[0] ?? '';
  }
  const id = ids.find((one) => one === named) ?? ids.find((one) => providers[one]?.type === named);
  if (id) return id;
  throw new RunnelError(
    'invalid_provider_config',
    set === null
      ? `provider_config names no configured provider; use one of: ${ids.join(', ')}`
      : `provider_config is for another provider than the runtime's, "${set}". Set provider too.`,
  );
}
