import type {
  DataOf,
  Failure,
  JsonObject,
  RunOptions,
  RunRecord,
  SessionEvent,
  SessionRecord,
} from '@runnel/contracts';
import { isObject } from '../json/merge-patch';

/** How each field is shown to a user token or a stream token. One that is not named is hidden. */
type View<Shape> = {
  [Field in keyof Shape]?: true | ((value: NonNullable<Shape[Field]>) => unknown);
};

const shown = <const Field extends string>(...fields: Field[]): Record<Field, true> =>
  Object.fromEntries(fields.map((field) => [field, true])) as Record<Field, true>;

function through<Shape extends object>(view: View<Shape>, value: Shape): Shape {
  const seen: JsonObject = {};
  for (const [field, item] of Object.entries(value)) {
    const rule = (view as View<JsonObject>)[field];
    if (rule) seen[field] = rule === true || item == null ? item : rule(item as object);
  }
  return seen as Shape;
}

/** These failures quote a provider, a server or the operator's setup. */
const OPERATORS_CODES =
  /^(provider_|no_provider_available$|upstream_failed$|unsealable$|invalid_workspace$)/;

/** The code says what went wrong. A provider's own words may name the operator's account. */
export function publicFailure(failure: Failure): Failure {
  const { code } = failure;
  return OPERATORS_CODES.test(code)
    ? { code, message: `The run could not get an answer (${code}). An API key can read why.` }
    : failure;
}

/** An application's instructions to its model are not for the people who talk to it. */
const OPTIONS: View<RunOptions> = {
  ...shown(
    'provider',
    'model',
    'model_policy',
    'routing',
    'required_capabilities',
    'optional_capabilities',
  ),
  ...shown(
    'max_output_tokens',
    'max_thinking_tokens',
    'max_steps',
    'timeout_ms',
    'on_busy',
    'continuation',
  ),
  ...shown('response_schema', 'response_format', 'prompt_cache_key', 'retry_after_text', 'memory'),
  ...shown('tools', 'end_on_tool_call', 'permission_mode', 'policies', 'policy', 'workspace'),
};

export function isInstruction(item: unknown): boolean {
  return isObject(item) && (item.role === 'system' || item.role === 'developer');
}

function publicContext({ system_prompt: _prompt, ...context }: JsonObject): JsonObject {
  const items = context.openai_items;
  return Array.isArray(items)
    ? { ...context, openai_items: items.filter((item) => !isInstruction(item)) }
    : context;
}

const SETTINGS = {
  ...shown('agent_id', 'metadata', 'tags', 'max_concurrent_runs', 'max_queued_runs'),
  context: publicContext,
  run_defaults: (options: RunOptions) => through(OPTIONS, options),
};

const SESSION: View<SessionRecord> = {
  ...SETTINGS,
  ...shown('id', 'status', 'user_id', 'one_shot', 'forked_from', 'sequence', 'warnings'),
  ...shown('created_at', 'updated_at', 'ended_at'),
  error: publicFailure,
};

const REROUTE = { ...shown('from', 'to', 'reason'), error: publicFailure };

const RUN: View<RunRecord> = {
  ...shown(
    'id',
    'session_id',
    'agent_id',
    'agent_version',
    'status',
    'output',
    'usage',
    'cost_usd',
  ),
  ...shown(
    'stop_reason',
    'cancel_reason',
    'provider',
    'model',
    'attempt',
    'labels',
    'metadata',
    'warnings',
  ),
  ...shown('prompt_refs', 'parent_run_id', 'child_run_ids', 'waiting_for', 'workspace', 'trace_id'),
  ...shown('created_at', 'started_at', 'updated_at', 'ended_at'),
  error: publicFailure,
  routing: ({ reroutes, last_error }) => ({
    reroutes: reroutes.map((reroute) => through(REROUTE, reroute)),
    last_error: last_error && publicFailure(last_error),
  }),
};

const TOTALS = shown('usage', 'cost_usd', 'account_id');
const CHARGE = shown('usage', 'price', 'cost_usd', 'payer');
const TARGET = shown('model', 'price', 'in_place_of');
const CALL = shown('call_id', 'name');

const EVENTS: { [Type in SessionEvent['type']]?: View<DataOf<Type>> } = {
  'session.created': {
    ...SETTINGS,
    ...shown('status', 'user_id', 'one_shot', 'forked_from', 'history', 'warnings'),
  },
  'session.updated': SETTINGS,
  'session.configured': {
    changes: (changes) =>
      through(
        shown(
          'provider',
          'model',
          'agent',
          'mode',
          'tools',
          'max_thinking_tokens',
          'permission_mode',
        ),
        changes,
      ),
  },
  'session.failed': { error: publicFailure },
  'run.requested': {
    ...shown('input', 'own', 'agent_id', 'agent_version', 'start', 'labels', 'metadata'),
    ...shown('parent_run_id', 'replaces', 'call_id', 'warnings'),
    options: (options) => through(OPTIONS, options),
  },
  'run.started': { ...TARGET, ...shown('provider', 'delivery') },
  'run.rerouted': { ...TARGET, ...REROUTE },
  'run.paused': shown('waiting_for'),
  'run.resumed': shown('input'),
  'run.updated': shown('labels', 'metadata'),
  'run.cancelling': shown('reason'),
  'run.failing': { error: publicFailure },
  'run.completed': { ...TOTALS, ...shown('output', 'stop_reason') },
  'run.failed': { ...TOTALS, error: publicFailure },
  'run.cancelled': { ...TOTALS, ...shown('reason', 'output') },
  'message.checkpointed': shown('message_id', 'pieces'),
  'message.completed': {
    ...CHARGE,
    ...shown('message_id', 'content', 'partial', 'stop_reason', 'uses_tools', 'raw_stop_reason'),
    ...shown('raw_usage', 'response_id', 'issuer', 'first_token_at', 'last_token_at'),
  },
  'message.discarded': { ...CHARGE, ...shown('message_id', 'reason') },
  'tool.started': { ...CALL, ...shown('input', 'runner', 'repeatable', 'answered_by') },
  'tool.completed': { ...CALL, output: true },
  'tool.failed': { ...CALL, error: true },
  'approval.requested': { ...CALL, ...shown('input', 'policy_name', 'violation_kind', 'external') },
  'approval.granted': { ...CALL, reason: true },
  'approval.denied': { ...CALL, reason: true },
  'policy.violated': shown(
    'key',
    'policy_name',
    'kind',
    'action',
    'approver',
    'message',
    'call_id',
  ),
  'prompt.rendered': shown('id', 'version'),
  'memory.recalled': shown('memory_ids', 'timed_out'),
  'workspace.snapshotted': shown('path', 'strategy', 'phase', 'manifest_ref', 'tree', 'git_folder'),
  'workspace.diffed': shown('diff', 'error'),
  'workspace.restored': shown('error'),
};

export function sessionForEndUser(record: SessionRecord): SessionRecord {
  return through(SESSION, record);
}

export function runForEndUser(record: RunRecord): RunRecord {
  return through(RUN, record);
}

/** An event as a user token or a stream token sees it. */
export function forEndUser(event: SessionEvent): SessionEvent {
  const view = (EVENTS[event.type] ?? {}) as View<JsonObject>;
  return { ...event, data: through<JsonObject>(view, event.data) } as SessionEvent;
}
