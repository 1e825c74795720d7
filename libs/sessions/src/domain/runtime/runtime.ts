import { isByUser } from '@runnel/access/domain';
import type {
  EventOf,
  PermissionMode,
  RunOptions,
  Runtime,
  RuntimePatch,
  SealedFields,
} from '@runnel/contracts';
import type { Run } from '../runs/run';

/** A session's runtime, and when each of its fields was last set. */
export interface RuntimeState {
  values: Runtime;
  /** The values as a key last set them, whatever a user token has set since. */
  keyValues: RuntimePatch;
  sealed: SealedFields;
  readonly setAt: Partial<Record<keyof Runtime, number>>;
}

export function initialRuntime(): RuntimeState {
  return {
    values: {
      provider: null,
      provider_config: null,
      model: null,
      agent: null,
      mode: null,
      system: null,
      tools: null,
      max_thinking_tokens: null,
      permission_mode: null,
    },
    keyValues: {},
    sealed: {},
    setAt: {},
  };
}

export function applyToRuntime(runtime: RuntimeState, event: EventOf<'session.configured'>): void {
  const { data, sequence } = event;
  if (!isByUser(event)) runtime.keyValues = { ...runtime.keyValues, ...data.changes };
  runtime.values = { ...runtime.values, ...data.changes };
  runtime.sealed = data.sealed ?? runtime.sealed;
  for (const field of Object.keys(data.changes)) runtime.setAt[field as keyof Runtime] = sequence;
}

const OPTION_FIELDS = [
  'provider',
  'model',
  'system',
  'tools',
  'max_thinking_tokens',
  'permission_mode',
] as const;

const STRICTEST_FIRST: PermissionMode[] = [
  'plan',
  'dont_ask',
  'default',
  'accept_edits',
  'bypass_permissions',
];

/** What a run brings to the choice of its options. */
export type Asked = Pick<Run, 'options' | 'own' | 'requestedAt' | 'callId' | 'parent'>;

/**
 * A run's options for its next step. The runtime wins over the agent and the session, and over the
 * request too if it was set later.
 */
export function optionsNow(
  runtime: RuntimeState,
  run: Asked,
  modelPolicies: object = {},
): RunOptions {
  const { setAt } = runtime;
  // A user's instructions never take the place of a key's.
  const values = { ...runtime.values, system: runtime.keyValues.system ?? null };
  const options = { ...run.options };
  const wins = (field: keyof Runtime, option: string = field): boolean =>
    values[field] !== null && (!run.own.includes(option) || (setAt[field] ?? 0) > run.requestedAt);
  for (const field of OPTION_FIELDS) {
    // An agent that is called as a tool keeps its own instructions and tools.
    if (!wins(field) || (run.callId !== undefined && (field === 'system' || field === 'tools')))
      continue;
    // The runtime's model is for the runtime's provider.
    if (field === 'model' && values.provider !== null && options.provider !== values.provider)
      continue;
    if (
      field === 'provider' &&
      options.provider !== undefined &&
      options.provider !== values.provider
    )
      delete options.model;
    Object.assign(options, { [field]: values[field] });
  }
  if (
    values.mode !== null &&
    Object.hasOwn(modelPolicies, values.mode) &&
    wins('mode', 'model_policy')
  ) {
    options.model_policy = values.mode;
  }
  if (run.parent && (run.callId !== undefined || options.permission_mode === undefined)) {
    const inherited = optionsNow(runtime, run.parent).permission_mode;
    const own = run.options.permission_mode;
    const isStricter =
      own && STRICTEST_FIRST.indexOf(own) < STRICTEST_FIRST.indexOf(inherited ?? 'default');
    options.permission_mode = isStricter ? own : inherited;
  }
  return options;
}

/** The whole system prompt of a run's next step: a key's instructions, its prompt, then a user's. */
export function systemPromptOf(runtime: RuntimeState, run: Run): string {
  const {
    values: { system },
    keyValues,
    setAt,
  } = runtime;
  const isLater = !run.own.includes('user_system') || (setAt.system ?? 0) > run.requestedAt;
  const usesRuntime =
    system !== null && system !== keyValues.system && isLater && run.callId === undefined;
  return [optionsNow(runtime, run).system, run.prompt?.text, usesRuntime ? system : run.userSystem]
    .filter(Boolean)
    .join('\n\n');
}

/** Whether the session has a credential of its own for this provider. */
export function hasOwnKey(
  { values }: Pick<RuntimeState, 'values'>,
  provider: string | null,
): boolean {
  const { api_key, auth_token } = values.provider_config ?? {};
  return values.provider === provider && (api_key ?? auth_token) !== undefined;
}

/** The agent of a session's next run: the runtime's, one that its `provider_config` names, or the session's. */
export function agentIdOf(
  { values }: RuntimeState,
  ownId: string,
  agents: ReadonlyMap<string, unknown>,
): string {
  const named = values.provider_config?.agent;
  return values.agent ?? (typeof named === 'string' && agents.has(named) ? named : ownId);
}
