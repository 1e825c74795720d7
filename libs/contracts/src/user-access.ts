import type { InputOf, OperationName } from './operations/operations';
import type { NewRun } from './operations/run-operations';
import type { Policy } from './policies';
import type { RunOptions } from './run-options';
import type { NewSession } from './sessions';

/** Which user tokens may do a thing: all, only those that are not strict, or none. */
export type UserTokens = 'all' | 'ordinary' | 'none';

/** A field's rule. An object holds the rules of its fields, or of those of each of its items. */
export type FieldRule = UserTokens | FieldRules | ((value: unknown) => FieldRule);

/** A field that is not named has the rule of `*`, and is closed without one. */
export interface FieldRules {
  [field: string]: FieldRule | undefined;
}

type RulesOf<Shape> = Partial<Record<keyof Shape, FieldRule>>;

const open = <const Field extends string>(...fields: Field[]): Record<Field, 'all'> =>
  Object.fromEntries(fields.map((field) => [field, 'all'])) as Record<Field, 'all'>;

const byValue =
  (rules: Record<string, UserTokens>) =>
  (value: unknown): UserTokens =>
    (Object.hasOwn(rules, String(value)) ? rules[String(value)] : undefined) ?? 'none';

const TOOL: FieldRules = {
  type: byValue({ function: 'all', memory: 'ordinary' }),
  ...open('name', 'description', 'input_schema', 'strict', 'answered_by'),
};

/** A policy only adds rules. Its `approver` would let its author approve what a permission mode asks. */
const POLICY: RulesOf<Policy> = {
  ...open('name', 'limits', 'allow_tools', 'deny_tools', 'on_violation'),
  approver: 'ordinary',
};

const RUN_OPTIONS: RulesOf<RunOptions> = {
  ...open('model', 'model_policy', 'prompt_cache_key', 'response_schema', 'response_format'),
  ...open('max_output_tokens', 'max_thinking_tokens', 'max_steps', 'timeout_ms'),
  ...open('on_busy', 'end_on_tool_call', 'retry_after_text'),
  hints: open('verbosity', 'reasoning_summary'),
  tools: TOOL,
  policy: POLICY,
  policies: POLICY,
  system: 'ordinary',
  prompt: 'ordinary',
  continuation: 'ordinary',
  memory: 'ordinary',
  required_capabilities: 'ordinary',
  optional_capabilities: 'ordinary',
};

const NEW_RUN: RulesOf<NewRun> = {
  ...RUN_OPTIONS,
  ...open('input', 'replaces', 'labels', 'metadata', 'wait_ms', 'include'),
  start: (start) => (start === true ? 'all' : 'ordinary'),
  parent_run_id: 'ordinary',
  start_at: 'ordinary',
};

const SESSION_SETTINGS: RulesOf<
  Pick<
    NewSession,
    'title' | 'context' | 'metadata' | 'tags' | 'max_concurrent_runs' | 'max_queued_runs'
  >
> = {
  ...open('title', 'metadata', 'tags', 'max_concurrent_runs', 'max_queued_runs'),
  context: { system_prompt: 'ordinary', '*': 'all' },
};

const FORK = { ...SESSION_SETTINGS, ...open('id', 'user_id', 'status') };
const NEW_SESSION: RulesOf<NewSession> = { ...FORK, agent_id: 'all', run_defaults: RUN_OPTIONS };

const CONTROL_METHODS = byValue({
  ...open('stop_task', 'set_model', 'set_max_thinking_tokens', 'set_config'),
  sandbox_setup: 'ordinary',
});

const SESSION = open('session_id');
const RUN = open('run_id');
const MEMORY = open('memory_id');
const PAGE = open('limit', 'cursor');
const MEMORY_FIELDS = open(
  'id',
  'kind',
  'content',
  'attributes',
  'source_refs',
  'scope',
  'pinned',
  'salience',
  'ttl_ms',
  'occurred_at',
);
const MEMORY_FILTER = {
  ...open('id', 'kind', 'user_id', 'agent_id', 'session_id', 'thread_id', 'run_id', 'pinned'),
  ...open('source_ref_type', 'source_ref_id', 'min_salience', 'since', 'before'),
};

/**
 * Every operation and field that a user token can reach, on its own user's resources. Whatever is
 * not here is closed. Other clients' protocols become these operations, and so does a control
 * method's patch of the runtime.
 */
export const USER_ACCESS: { [Name in OperationName]?: [UserTokens, RulesOf<InputOf<Name>>] } = {
  CreateSession: ['all', NEW_SESSION],
  ForkSession: ['all', { ...SESSION, ...FORK, sequence: 'all' }],
  UpdateSession: ['all', { ...SESSION, ...SESSION_SETTINGS }],
  GetSession: ['all', SESSION],
  ListSessions: [
    'all',
    {
      ...PAGE,
      ...open('status', 'agent_id', 'user_id', 'tags', 'since', 'before', 'query', 'order'),
    },
  ],
  ActivateSession: ['all', SESSION],
  PauseSession: ['all', SESSION],
  ResumeSession: ['all', SESSION],
  CompleteSession: ['all', SESSION],
  EndSession: ['all', SESSION],
  FailSession: ['all', { ...SESSION, error: 'all' }],
  CancelSession: ['all', SESSION],
  DrainSession: ['all', { ...SESSION, wait_ms: 'all' }],
  EraseSession: ['all', SESSION],
  CompactSession: ['ordinary', { ...SESSION, wait_ms: 'all' }],
  ListEvents: [
    'all',
    { ...SESSION, ...PAGE, ...open('run_id', 'type', 'since', 'after', 'before', 'wait_ms') },
  ],
  ListMessages: ['all', { ...SESSION, ...PAGE }],
  AddMessages: ['all', { ...SESSION, messages: 'all' }],
  RemoveMessage: ['ordinary', { ...SESSION, ...open('message_id', 'parts') }],
  GetArtifact: ['all', open('ref')],
  UploadFile: ['all', open('filename', 'data', 'media_type', 'purpose', 'user_id')],
  GetFile: ['all', open('file_id')],
  GetFileContent: ['all', open('file_id')],
  DeleteFile: ['all', open('file_id')],

  StartRun: ['all', { ...SESSION, ...NEW_RUN }],
  RunOnce: ['all', { ...NEW_RUN, session: NEW_SESSION }],
  GetRun: ['all', { ...RUN, ...open('include', 'wait_ms') }],
  ListRuns: ['all', { ...SESSION, ...PAGE, status: 'all' }],
  ListAllRuns: [
    'all',
    { ...PAGE, ...open('status', 'user_id', 'agent_id', 'label', 'feedback', 'waiting') },
  ],
  GiveFeedback: ['all', { ...RUN, ...open('score', 'comment') }],
  ListPromptRefs: ['all', { ...RUN, ...PAGE }],
  UpdateRun: ['all', { ...RUN, ...open('labels', 'metadata') }],
  ExecuteRun: ['ordinary', { ...RUN, wait_ms: 'all' }],
  PauseRun: ['all', RUN],
  ResumeRun: ['all', { ...RUN, ...open('messages', 'wait_ms') }],
  CancelRun: ['all', RUN],
  SubmitToolResult: ['all', { ...RUN, ...open('call_id', 'output', 'error', 'wait_ms') }],
  DecideApproval: ['all', { ...RUN, ...open('call_id', 'decision', 'reason', 'wait_ms') }],
  CancelForApproval: [
    'ordinary',
    { ...RUN, ...open('tool_name', 'tool_call_id', 'tool_input', 'policy_name', 'violation_kind') },
  ],

  GetRuntime: ['all', SESSION],
  UpdateRuntime: [
    'all',
    {
      ...SESSION,
      ...open('model', 'mode', 'max_thinking_tokens'),
      system: 'ordinary',
      // Null would bring back the tools that a key has taken away.
      tools: (tools) => (tools === null ? 'none' : TOOL),
    },
  ],
  GetSessionStatus: ['all', SESSION],
  InterruptSession: ['all', SESSION],
  AbortSession: ['all', SESSION],
  ControlSession: ['all', { ...SESSION, method: CONTROL_METHODS, params: 'all' }],

  CreateMemory: ['ordinary', MEMORY_FIELDS],
  UpdateMemory: ['ordinary', { ...MEMORY, ...MEMORY_FIELDS, created_at: 'all' }],
  PinMemory: ['ordinary', MEMORY],
  UnpinMemory: ['ordinary', MEMORY],
  GetMemory: ['all', MEMORY],
  ListMemories: ['all', { ...MEMORY_FILTER, ...PAGE, ...open('query', 'include_expired') }],
  ForgetMemory: ['all', MEMORY],
  ExpireMemories: ['all', { ...MEMORY_FILTER, scope: 'all' }],
  SweepMemories: ['all', { ...MEMORY_FILTER, ...open('scope', 'limit') }],

  GetAccount: ['all', open('account_id')],
  ListLedger: ['all', { ...open('account_id'), ...PAGE }],
};
