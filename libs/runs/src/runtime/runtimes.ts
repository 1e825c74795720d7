import { Injectable } from '@nestjs/common';
import { isEndUser, Vault, type Caller, type Context } from '@runnel/access';
import {
  cutDown,
  requireAgent,
  requireListedModels,
  requireUserFields,
  userRefusal,
  type Tenant,
  type UserGrant,
} from '@runnel/access/domain';
import {
  RunnelError,
  type Failure,
  type JsonObject,
  type Runtime,
  type RuntimePatch,
  type RuntimeView,
} from '@runnel/contracts';
import { mergePatch, weightOf } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import {
  nextCandidates,
  nextLayers,
  ownerOfConfig,
  parseOwnConfig,
  refuseLookalikes,
  requireNoOtherProvider,
  standingOptions,
  unusedCredential,
  withOwnConfig,
} from '@runnel/routing';
import { candidatesFor } from '@runnel/routing/domain';
import { refOf, SessionAccess } from '@runnel/sessions';
import {
  agentIdOf,
  configureRuntime,
  hasOwnKey,
  keyOptionsOf,
  requireOwnToolNames,
  requireRecord,
  type Session,
} from '@runnel/sessions/domain';
import { OptionChecks } from '../option-checks';
import { keyToolsOf } from '../user-runs';

/** Changes and shows a session's runtime. */
@Injectable()
export class Runtimes {
  constructor(
    private readonly access: SessionAccess,
    private readonly checks: OptionChecks,
    private readonly vault: Vault,
  ) {}

  async update(call: Context, session_id: string, given: RuntimePatch): Promise<RuntimeView> {
    const { caller, user, config } = call;
    await this.access.read(call, { session_id });
    // A control method's patch comes here without having passed the table as one.
    if (user) requireUserFields(user, 'UpdateRuntime', given);
    if (user) requireListedModels(user, given);
    if (given.agent) requireAgent(caller.tenant, given.agent);
    const { tools } = await this.checks.check(call, {
      ...(given.provider && { provider: given.provider }),
      tools: given.tools ?? undefined,
    });
    let patch = tools ? { ...given, tools } : given;
    let warnings: Failure[] = [];
    // Once sealed, the form of a secret can no longer be checked.
    if (patch.provider_config) parseOwnConfig(mergePatch({}, patch.provider_config));
    await pauseIfLarge(weightOf(patch.provider_config ?? {}));
    const seal = patch.provider_config
      ? await this.vault.sealerFor(refOf(call, { session_id }))
      : () => '';

    const { journal } = await this.access.change(call, { session_id }, (session) => {
      if (user)
        ({ values: patch, warnings } = usersPatch(user, caller.tenant, session, {
          ...given,
          tools,
        }));
      const inferredProvider = providerFor(session, call, patch);
      const events = configureRuntime(session, {
        patch: withModel(session, call, patch),
        inferredProvider,
        byKey: !user,
        seal,
      });
      const { provider, provider_config } = events.reduce(
        (values, { type, data }) =>
          type === 'session.configured' ? { ...values, ...data.changes } : values,
        session.runtime.values,
      );
      if (patch.provider_config && provider && provider_config) {
        refuseLookalikes(
          patch.provider_config,
          hasOwnKey({ values: { ...session.runtime.values, provider, provider_config } }, provider),
        );
        refuseStrandedKey(session, patch, provider_config);
        withOwnConfig(config, provider, parseOwnConfig(provider_config));
      }
      return events;
    });
    await pauseIfLarge(weightOf(journal.state.runtime.values.provider_config ?? {}));
    const unused = user
      ? undefined
      : unusedCredential(journal.state.runtime.values.provider_config);
    if (unused) warnings.push(unused);
    return { ...runtimeView(journal.state, caller), ...(warnings.length > 0 && { warnings }) };
  }
}

/** A user's patch, with the key's instructions, tools, model and limit left in force. */
function usersPatch(
  user: UserGrant,
  tenant: Tenant,
  session: Session,
  patch: RuntimePatch,
): { values: RuntimePatch; warnings: Failure[] } {
  const { keyValues } = session.runtime;
  if (patch.system !== undefined && keyValues.system != null)
    throw userRefusal('change a system prompt that a key set');
  requireOwnToolNames(user, patch.tools ?? [], keyToolsOf(tenant, session));
  const ceiling =
    keyValues.max_thinking_tokens ?? keyOptionsOf(nextLayers(tenant, session)).max_thinking_tokens;
  // Clearing a field goes back to the key's value, and not past it.
  const restored = (
    ['max_thinking_tokens', ...(user.strict ? (['model', 'mode'] as const) : [])] as const
  )
    .filter((field) => patch[field] === null)
    .map((field) => [field, keyValues[field] ?? null] as const);
  return cutDown({ ...patch, ...Object.fromEntries(restored) }, { max_thinking_tokens: ceiling });
}

/** Without its `base_url`, a key that was given for that address would go to the operator's. */
function refuseStrandedKey(
  { runtime }: Session,
  { provider_config: given }: RuntimePatch,
  next: JsonObject,
): void {
  const isMoved =
    runtime.values.provider_config?.base_url !== undefined && next.base_url === undefined;
  const stranded = ['api_key', 'auth_token', 'headers'].find(
    (field) => next[field] !== undefined && given?.[field] === undefined,
  );
  if (isMoved && stranded)
    throw new RunnelError(
      'invalid_provider_config',
      `provider_config.${stranded} was given for the base_url that this removes. Clear it too, or give it again.`,
    );
}

/** A model that was named without a provider is the current provider's, and must not go to another. */
function withModel(session: Session, call: Context, patch: RuntimePatch): RuntimePatch {
  const {
    caller: { tenant },
    config,
  } = call;
  const options = standingOptions(tenant, session, patch.agent);
  const { model, provider } = options;
  const { values } = session.runtime;
  const [home] =
    values.provider === null ? nextCandidates(call, session) : candidatesFor(config, options);
  const first = home?.id;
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

/** The provider that a patch's `provider_config` is for. */
function providerFor(session: Session, call: Context, patch: RuntimePatch): string {
  const { providers } = call.config;
  const { values } = session.runtime;
  const {
    provider: pinned = values.provider,
    agent = values.agent,
    provider_config: given,
  } = patch;
  if (!given) return '';
  if (patch.provider) {
    requireNoOtherProvider(providers, given, patch.provider);
    return patch.provider;
  }
  const model = patch.model === undefined && pinned === null ? values.model : patch.model;
  const runtime = { ...session.runtime, values: { ...values, provider: pinned, agent } };
  const likely = [
    lastProvider(session) ?? [],
    nextCandidates(call, { ...session, runtime }).map(({ id }) => id),
  ].flat();
  return ownerOfConfig(providers, { model, ...given }, { pinned, likely });
}
