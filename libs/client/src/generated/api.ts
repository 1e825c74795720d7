// Made by "npm run generate" from the schemas in libs/contracts.

export type RunOptions = {
  /** Pins the run to this provider. */
  provider?: string;
  /** A model's name. By default the provider's own. */
  model?: string;
  /** Names a list of providers. */
  model_policy?: string;
  /** How a provider is chosen, and how often a call is tried. */
  routing?: RoutingOptions;
  /** The provider or model policy that writes summaries, titles and learned facts. */
  side_model?: string;
  /** Only a provider that has all of these may serve the run. */
  required_capabilities?: Capability[];
  /** Each that the serving provider lacks is a warning. */
  optional_capabilities?: Capability[];
  /** The model's instructions. */
  system?: string;
  /** Rendered, and added to the system prompt. */
  prompt?: PromptUse;
  /** 8,192 by default. */
  max_output_tokens?: number;
  /** How long the model may think. */
  max_thinking_tokens?: number;
  temperature?: number;
  top_p?: number;
  /** The answer ends before any of these. */
  stop?: string | string[];
  seed?: number;
  reasoning_effort?: 'none' | 'minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max';
  /** `auto`, `none`, `required` or `{name}`. The last two hold for the first step. */
  tool_choice?:
    | 'auto'
    | 'none'
    | 'required'
    | {
        type?: 'function';
        name: string;
      };
  parallel_tool_calls?: boolean;
  /** Tuning that only some of OpenAI's models take. */
  hints?: Hints;
  /** A JSON Schema for the answer. */
  response_schema?: Record<string, unknown>;
  /** How `response_schema` is put to the model. */
  response_format?: ResponseFormat;
  /** Runs with one key share a provider's cached prompt. By default those of a session do. */
  prompt_cache_key?: string;
  /** Added to the provider's request body. */
  provider_options?: Record<string, unknown>;
  /** How much of the session's history is sent. With false, none is. */
  continuation?:
    | boolean
    | 'auto'
    | 'replay'
    | {
        max_messages?: number;
        max_tokens_approx?: number;
        /** The most earlier turns to send. */
        limit?: number;
        /** Only turns that began after this sequence. */
        after?: number;
        /** Only turns that began at or after this time. */
        since?: string;
        /** What happens past the model's window; `trim` by default. */
        overflow?: 'trim' | 'summarize' | 'fail';
      };
  /** They replace the agent's and the session's. */
  tools?: Tool[];
  /** Model calls; 25 by default. */
  max_steps?: number;
  /** The run ends where it would wait for your tools. Their results are the next run's input. */
  end_on_tool_call?: boolean;
  /** With false, a provider's failure after any text fails the run. */
  retry_after_text?: boolean;
  /** Which of the tools that Runnel runs need an approval. */
  permission_mode?: 'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions';
  /** Limits and rules for tools. They add to those of every other layer. */
  policies?: Policy[];
  /** One more of `policies`. */
  policy?: Policy;
  /** Null switches off the agent's or the session's. */
  workspace?: WorkspaceOptions | null;
  /** Whether memories are recalled and learned. */
  memory?: RecallOptions;
  /** Keeps each call's request and raw events. */
  record_provider_traffic?: boolean;
  /** Time spent queued or paused is not counted. */
  timeout_ms?: number;
  /** How long an approval or a tool result is waited for. */
  wait_timeout_ms?: number;
  /** What happens when the session has no free slot; `enqueue` by default. */
  on_busy?: 'enqueue' | 'reject' | 'interrupt' | 'steer';
};

export type RoutingOptions = {
  strategy?: 'prefer' | 'weighted';
  prefer?: string[];
  exclude?: string[];
  weights?: Record<string, number>;
  max_attempts?: number;
  min_backoff_ms?: number;
  max_backoff_ms?: number;
  max_rate_limit_wait_ms?: number;
  sticky_ttl_ms?: number;
  circuit_breaker?: CircuitBreaker;
  /** Shares stickiness with other runs that give this key. */
  sticky_session_id?: string;
};

export type CircuitBreaker = {
  /** 5 by default. */
  failure_threshold?: number;
  /** 30 s by default. */
  cooldown_ms?: number;
};

export type Capability = {
  type:
    | 'tool'
    | 'resource'
    | 'prompt'
    | 'sampling'
    | 'file_access'
    | 'network_access'
    | 'code_execution';
  name?: string;
};

export type PromptUse = {
  id: string;
  version?: string;
  variables?: Record<string, unknown>;
};

export type Hints = {
  verbosity?: 'low' | 'medium' | 'high';
  reasoning_summary?: 'auto' | 'concise' | 'detailed';
  service_tier?: string;
  prompt_cache_retention?: string;
  presence_penalty?: number;
  frequency_penalty?: number;
  logit_bias?: Record<string, number>;
};

export type ResponseFormat = {
  name?: string;
  description?: string;
  /** The provider holds the model to the schema. */
  strict?: boolean;
  /** For an answer that does not match the schema; `warn` by default. */
  on_invalid?: 'warn' | 'retry' | 'fail';
};

export type Tool =
  | {
      type?: 'function';
      name: string;
      description?: string;
      input_schema?: Record<string, unknown>;
      /** The provider holds the model to `input_schema`. */
      strict?: boolean;
      /** Who may give its result. Left out, a key or an ordinary user token may. */
      answered_by?: 'key' | 'user';
      /** The id of the webhook whose endpoint runs it. */
      webhook?: string;
      /** With `webhook`: it needs no approval, and is repeated after a crash. */
      read_only?: boolean;
      /** With `webhook`: it is repeated after a crash. */
      idempotent?: boolean;
    }
  | {
      type: 'mcp';
      server: string;
      /** Offers only these of the server's tools. */
      only?: string[];
      /** The run fails if the server is down. */
      required?: boolean;
    }
  | {
      type: 'workspace';
    }
  | {
      type: 'memory';
    }
  | {
      type: 'agent';
      agent_id: string;
      name?: string;
      description?: string;
    }
  | {
      type: 'code';
      name: string;
    }
  | {
      type: 'web_search';
      /** Searches in one model call; 5 by default. */
      max_uses?: number;
      allowed_domains?: string[];
    };

export type Policy = {
  name?: string;
  limits?: PolicyLimits;
  /** Tool names, in which `*` stands for any text. gRPC drops an empty list: to forbid every tool, use `deny_tools: ["*"]`. */
  allow_tools?: string[];
  /** Tool names, in which `*` stands for any text. */
  deny_tools?: string[];
  /** `cancel` by default. */
  on_violation?: 'cancel' | 'warn' | 'request_approval';
  /** Who may decide its approvals. Left out, a key may, and an ordinary user token for a tool. */
  approver?: 'key' | 'user';
};

export type PolicyLimits = {
  max_total_tokens?: number;
  max_cost_usd?: string | number;
  max_duration_ms?: number;
  max_tool_calls?: number;
};

export type WorkspaceOptions = {
  /** An absolute path under one of the operator's roots. */
  path: string;
  strategy?: 'auto' | 'git' | 'hash';
  /** True by default. */
  capture_patch?: boolean;
  /** 1 MiB by default. */
  max_patch_bytes?: number;
  rollback_on_failure?: boolean;
};

export type RecallOptions = {
  recall?: boolean;
  /** The most memories and passages. By default only `max_tokens` limits them. */
  limit?: number;
  /** 1,500 by default. */
  max_tokens?: number;
  /** Also recalls passages from the user's other sessions. */
  conversations?: boolean;
  /** A side call draws facts from each finished turn. */
  learn?: boolean;
  /** 100 by default. */
  budget_ms?: number;
};

export type Session = {
  id: string;
  status: 'pending' | 'active' | 'paused' | 'completed' | 'failed' | 'cancelled';
  user_id: string | null;
  agent_id: string;
  context: Record<string, unknown>;
  metadata: Record<string, unknown>;
  tags: string[];
  max_concurrent_runs: number;
  max_queued_runs: number;
  run_defaults: RunOptions;
  title: string | null;
  /** `pending` is the first words, until a model has written one. */
  title_source: 'first_words' | 'caller' | 'pending' | 'model';
  /** When it last got a message or an answer. */
  last_activity_at: string;
  last_run: LastRun | null;
  /** Of all its runs. Null if the price of any call is unknown. */
  cost_usd: string | null;
  /** The session ends with its run. */
  one_shot: boolean;
  forked_from: ForkOrigin | null;
  error: Failure | null;
  /** The sequence of its latest event. */
  sequence: number;
  created_at: string;
  updated_at: string;
  ended_at: string | null;
  /** What a fork did not copy, and what this command cut down. */
  warnings?: Failure[];
  /** Set for a throwaway session, which is erased by then at the latest. */
  erase_at?: string;
  stream_url: string;
};

export type LastRun = {
  id: string;
  status: 'pending' | 'running' | 'paused' | 'completed' | 'failed' | 'cancelled';
};

export type ForkOrigin = {
  session_id: string;
  sequence: number;
};

export type Failure = {
  code: string;
  message: string;
};

export type Event = {
  id: string;
  type: string;
  version: number;
  time: string;
  tenant: string;
  session_id?: string;
  run_id?: string;
  attempt?: number;
  /** From 1, without gaps. Live events have none. */
  sequence?: number;
  /** The key or user whose command this was. */
  actor?: string;
  traceparent?: string;
  idempotency?: Idempotency;
  data: Record<string, unknown>;
};

export type Idempotency = {
  key: string;
  body: string;
};

export type Message = {
  id: string;
  run_id: string;
  role: 'user' | 'assistant' | 'tool';
  text: string;
  content: Part[];
  citations?: Citation[];
  /** A cancel cut this answer short. */
  partial: boolean;
  provider: string | null;
  model: string | null;
  /** A digest of the endpoint, key and model that wrote it. */
  issuer: string | null;
  sequence: number;
  created_at: string;
};

export type Part =
  | {
      type: 'text';
      text: string;
      phase?: string;
      citations?: Citation[];
      /** Signed or encrypted: for its issuer alone. */
      opaque?: Record<string, unknown>;
    }
  | {
      type: 'image';
      url?: string;
      data?: string;
      /** A large image: read it at /v1/artifacts/{ref}. */
      ref?: string;
      media_type?: 'image/png' | 'image/jpeg' | 'image/gif' | 'image/webp';
      detail?: 'auto' | 'low' | 'high' | 'original';
    }
  | {
      type: 'reasoning';
      text: string;
      /** Signed or encrypted: for its issuer alone. */
      opaque?: Record<string, unknown>;
    }
  | {
      type: 'refusal';
      text: string;
    }
  | {
      type: 'tool_result';
      call_id: string;
      name: string;
      text: string;
      is_error: boolean;
      /** The model is shown these memories in place of the text. */
      memory_ids?: string[];
    }
  | {
      type: 'tool_call';
      call_id: string;
      name: string;
      /** The arguments, as the model wrote them. */
      text: string;
      /** Null when the arguments are cut off or invalid. */
      input: Record<string, unknown> | null;
      /** Signed or encrypted: for its issuer alone. */
      opaque?: Record<string, unknown>;
    }
  | {
      type: 'file';
      media_type: string;
      filename?: string;
      url?: string;
      data?: string;
      ref?: string;
      /** The upload that it is a copy of. */
      file_id?: string;
      /** An estimate. */
      tokens: number;
    };

export type Citation = {
  url?: string;
  /** A page's title, or a file's name. */
  title?: string;
  cited_text?: string;
  page?: number;
};

export type InputMessage = {
  role: 'user' | 'assistant';
  content: string | InputPart[];
};

export type InputPart =
  | {
      type: 'text';
      text: string;
      /** Of an assistant's text, for OpenAI's models. */
      phase?: 'commentary' | 'final_answer';
    }
  | {
      type: 'image';
      /** Passed on to the provider. Runnel never fetches it. */
      url?: string;
      data?: string;
      media_type?: 'image/png' | 'image/jpeg' | 'image/gif' | 'image/webp';
      /** For OpenAI's protocols. Anthropic has no such choice. */
      detail?: 'auto' | 'low' | 'high' | 'original';
    }
  | {
      type: 'tool_call';
      call_id: string;
      name: string;
      text: string;
    }
  | {
      type: 'tool_result';
      call_id: string;
      text: string;
      is_error?: boolean;
    }
  | {
      type: 'file';
      /** `application/pdf`, or a type of text. An upload has its own. */
      media_type?: string;
      filename?: string;
      data?: string;
      url?: string;
      file_id?: string;
    };

export type Run = {
  id: string;
  session_id: string;
  agent_id: string;
  agent_version: number;
  status: 'pending' | 'running' | 'paused' | 'completed' | 'failed' | 'cancelled';
  output: Output;
  usage: Usage;
  /** Null if the price of any of its calls is unknown. */
  cost_usd: string | null;
  stop_reason:
    | 'end_turn'
    | 'max_tokens'
    | 'stop_sequence'
    | 'tool_use'
    | 'refusal'
    | 'content_filter'
    | 'unknown'
    | null;
  error: Failure | null;
  cancel_reason:
    'user' | 'timeout' | 'policy' | 'approval' | 'session_ended' | 'parent' | 'interrupted' | null;
  provider: string | null;
  model: string | null;
  routing: RoutingRecord;
  attempt: number;
  labels: Record<string, string>;
  metadata: Record<string, unknown>;
  warnings: Failure[];
  prompt_refs: PromptRef[];
  parent_run_id: string | null;
  child_run_ids: string[];
  waiting_for: Wait[];
  workspace: WorkspaceRecord | null;
  trace_id: string | null;
  feedback: Feedback | null;
  start_at?: string;
  /** Set for a run that answers nobody: it makes a side call, or adds messages. */
  purpose?: 'summary' | 'title' | 'memory' | 'messages';
  created_at: string;
  started_at: string | null;
  updated_at: string;
  ended_at: string | null;
  /** Holds a token that is good for this run alone. */
  stream_url: string;
  /** The first 100 runs that a pending run waits behind, the foremost first. */
  blocked_by: string[];
  events?: Event[];
};

export type Output = {
  text: string;
  refusal?: string;
  citations?: Citation[];
  /** The parsed text, for a run with `response_schema`. */
  json?: unknown;
};

export type Usage = {
  /** Includes cached tokens. */
  input_tokens: number;
  /** Includes reasoning tokens. */
  output_tokens: number;
  cache_read_tokens: number;
  cache_write_tokens: number;
  reasoning_tokens: number;
  /** The cache writes that last an hour. */
  cache_write_1h_tokens?: number;
  web_searches?: number;
  /** The provider did not report all of it. */
  estimated: boolean;
};

export type RoutingRecord = {
  reroutes: Reroute[];
  last_error: Failure | null;
};

export type Reroute = {
  from: string | null;
  to: string;
  /** The failure's code, or `candidates_changed`. */
  reason: string;
  error?: Failure;
};

export type PromptRef = {
  id: string;
  version: string;
};

export type Wait = {
  kind: 'tool_result' | 'approval' | 'child_run';
  call_id: string;
  name: string;
  input: Record<string, unknown>;
  /** The child run, which itself waits for an answer. */
  run_id?: string;
};

export type WorkspaceRecord = {
  path: string;
  strategy: 'git' | 'hash' | null;
  diff: WorkspaceDiff | null;
  rolled_back: boolean;
  /** Why the diff or the rollback could not be made. */
  error: string | null;
};

export type WorkspaceDiff = {
  files_changed: number;
  insertions: number;
  deletions: number;
  changed_paths: string[];
  has_patch: boolean;
  patch?: string;
  /** Read it at /v1/artifacts/{ref}. */
  patch_ref?: string;
};

export type Feedback = {
  score: number;
  comment: string | null;
  created_at: string;
};

export type NewSession = {
  id?: string;
  agent_id?: string;
  user_id?: string;
  /** `auto` has a model write one. */
  title?: string;
  /** `system_prompt` is the session's system prompt. Other keys are kept for the caller. */
  context?: Record<string, unknown>;
  metadata?: Record<string, unknown>;
  tags?: string[];
  status?: 'pending' | 'active';
  max_concurrent_runs?: number;
  max_queued_runs?: number;
  run_defaults?: RunOptions;
};

export type ModelCall = {
  attempt: number;
  step: number;
  /** What a side call was for. */
  purpose?: 'summary' | 'title' | 'memory';
  provider: string | null;
  model: string | null;
  status: 'completed' | 'failed' | 'stopped';
  error?: Failure;
  stop_reason?:
    | 'end_turn'
    | 'max_tokens'
    | 'stop_sequence'
    | 'tool_use'
    | 'refusal'
    | 'content_filter'
    | 'unknown'
    | null;
  usage?: Usage;
  cost_usd?: string;
  ended_at: string;
  /** The body that was sent, if it was recorded. */
  request?: Record<string, unknown>;
  /** The provider's raw events, or its error, likewise. */
  events?: unknown[];
  /** The record was too large to keep whole. */
  truncated?: boolean;
};

export type RebuiltPrompt = {
  system: string;
  messages: PromptMessage[];
  /** The names of the tools, or of their sources. */
  tools: string[];
  /** Older messages were left out, and no summary stands for them. */
  trimmed: boolean;
};

export type PromptMessage = {
  role: 'user' | 'assistant' | 'tool';
  content: Part[];
  added?: 'summary' | 'recalled';
};

export type File = {
  id: string;
  object: 'file';
  filename: string;
  media_type: string;
  bytes: number;
  purpose: string;
  user_id: string | null;
  status: 'processed';
  /** In seconds since 1970, as OpenAI's clients expect. */
  created_at: number;
};

export type Prompt = {
  id: string;
  version: string;
  template: string;
  updated_at: string;
};

export type Runtime = {
  provider: string | null;
  /** Secret fields show as "[redacted]". */
  provider_config: Record<string, unknown> | null;
  model: string | null;
  agent: string | null;
  /** Routes by the model policy of this name, if there is one. */
  mode: string | null;
  system: string | null;
  tools: Tool[] | null;
  max_thinking_tokens: number | null;
  permission_mode: 'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions' | null;
  warnings?: Failure[];
};

export type SessionReport = {
  session_id: string;
  status: 'pending' | 'active' | 'paused' | 'completed' | 'failed' | 'cancelled';
  health: 'healthy' | 'degraded' | 'unavailable';
  /** A call to its provider could be made now. */
  connected: boolean;
  backend_type:
    | 'anthropic'
    | 'openai'
    | 'openai-chat'
    | 'echo'
    | 'google'
    | 'vertex'
    | 'bedrock'
    | 'ai-sdk'
    | null;
  provider: string | null;
  model: string | null;
  queue: {
    running: number;
    paused: number;
    queued: number;
    max_concurrent_runs: number;
    max_queued_runs: number;
  };
  auth: {
    authenticated: boolean;
    method: string;
    expires_at: string | null;
  };
  /** The provider's own id of its last answer. */
  last_response_id: string | null;
};

export type Provider = {
  id: string;
  type:
    'anthropic' | 'openai' | 'openai-chat' | 'echo' | 'google' | 'vertex' | 'bedrock' | 'ai-sdk';
  model: string | null;
  /** It has a credential, or needs none. */
  configured: boolean;
  current: boolean;
  auth_methods: string[];
  config_keys: string[];
  capabilities: Capability[];
  health: ProviderHealth;
};

export type ProviderHealth = {
  healthy: boolean;
  consecutive_failures: number;
  blocked_until: string | null;
  backoff_ms: number;
  circuit: 'closed' | 'open' | 'half_open';
  /** The last failure's code. */
  last_error: string | null;
};

export type SourceRef = {
  type: string;
  id: string;
  metadata?: Record<string, unknown>;
};

export type MemoryScope = {
  user_id?: string;
  agent_id?: string;
  session_id?: string;
  thread_id?: string;
  run_id?: string;
};

export type Memory = {
  id: string;
  kind: string;
  content: unknown;
  attributes: Record<string, unknown>;
  source_refs: SourceRef[];
  scope: MemoryScope;
  pinned: boolean;
  salience: number;
  ttl_ms: number | null;
  /** When the fact came about, if not when it was stored. */
  occurred_at?: string;
  created_at: string;
  updated_at: string;
  expires_at: string | null;
};

export type Account = {
  id: string;
  prepaid: boolean;
  balance_usd: string;
  held_usd: string;
  available_usd: string;
};

export type LedgerEntry = {
  id: string;
  /** `metered` is a call that no credit paid for. */
  kind: 'credit' | 'charge' | 'metered' | 'adjustment';
  /** What it did to the balance: negative for a charge. */
  amount_usd: string;
  time: string;
  note?: string;
  /** Of an adjustment. */
  reason?: string;
  cost_usd?: string | null;
  run_id?: string;
  step?: number;
  /** What a side call was for. */
  purpose?: 'summary' | 'title' | 'memory';
  model?: string | null;
  usage?: Usage;
  estimated?: boolean;
  price?: Price;
};

export type Price = {
  input: number;
  output: number;
  cache_read?: number;
  cache_write?: number;
  /** Twice `input` by default. */
  cache_write_1h?: number;
  /** For a thousand searches. */
  web_search?: number;
};

export type UsageRow = {
  day?: string;
  model?: string | null;
  user_id?: string | null;
  agent_id?: string;
  calls: number;
  /** Includes cached tokens. */
  input_tokens: number;
  /** Includes reasoning tokens. */
  output_tokens: number;
  cache_read_tokens: number;
  cache_write_tokens: number;
  reasoning_tokens: number;
  /** Of the calls that have a price; null if none has. */
  cost_usd: string | null;
  unpriced_calls: number;
  /** Failed attempts, which are the operator's cost. */
  discarded_cost_usd: string;
};

export type AuditEntry = {
  sequence: number;
  time: string;
  /** A key's id, `user:<id>`, `system` or `anonymous`. */
  actor: string;
  /** The event's type. */
  action: string;
  /** Such as `session/<id>`. */
  resource: string;
  run_id: string | null;
  /** SHA-256 of the event as it was stored. */
  digest: string;
  /** Of this entry and the one before. */
  hash: string;
};

export type MeasurePoint = {
  time: string;
  /** Its name at /metrics. */
  measure: string;
  count: number;
  /** In seconds. */
  p50?: number;
  p99?: number;
  /** The streams that reached their terminal event. */
  completed?: number;
};

export type LogSize = {
  bytes: number;
  /** Of its cap or its disk, whichever is fuller. */
  used_ratio?: number;
  /** New work is being refused. */
  full: boolean;
};

export type Agent = {
  id: string;
  version: number;
  description: string | null;
  options: RunOptions;
  updated_at: string | null;
};

export type ApiKey = {
  id: string;
  tenant: string;
  name: string | null;
  scopes: ('read' | 'write' | 'admin')[];
  /** It may make and revoke the keys of any tenant. */
  operator: boolean;
  created_at: string;
  revoked_at: string | null;
};

export type FeatureFlags = {
  memory?: boolean | null;
  workspaces?: boolean | null;
  mcp?: boolean | null;
  own_provider_keys?: boolean | null;
};

export type UserTokenSettings = {
  strict?: boolean | null;
};

export type Timeouts = {
  first_token_ms?: number | null;
  idle_ms?: number | null;
  run_ms?: number | null;
};

export type Setting = {
  key: string;
  value: unknown;
  layer: 'override' | 'tenant' | 'environment' | 'file' | 'default';
};

export type Consumer = {
  id: string;
  subjects: string[];
  created_at: string;
};

export type Webhook = {
  id: string;
  url: string;
  types: string[];
  created_at: string;
};

export type WebhookDelivery = {
  /** The event's id, which is also the header `webhook-id`. */
  id: string;
  type: string;
  session_id: string | null;
  run_id: string | null;
  status: 'pending' | 'delivered' | 'failed';
  attempts: number;
  /** Of the last attempt. */
  response_status: number | null;
  error: string | null;
  created_at: string;
  last_attempt_at: string | null;
  next_attempt_at: string | null;
};

export type Problem = {
  type: string;
  title: string;
  status: number;
  code: string;
  detail: string;
};

export type Utterance = {
  role: 'user' | 'assistant';
  content: Part[];
  /** Set for an earlier answer that has its signed reasoning. */
  issuer?: string;
};

export type ModelHome = {
  model: string;
  /** The provider that the name is for, if the run may use one. */
  provider: string | null;
};

export type Repair = {
  /** The tokens that this model takes, as Runnel counts them. */
  window?: number;
  /** The most that this model writes. */
  max_output_tokens?: number;
  /** Earlier attachments are notes. */
  attachments_before?: Place;
  /** Earlier reasoning is not sent back. */
  reasoning_before?: Place;
  /** These messages, which no model had answered, are not sent. */
  withheld?: Place[];
  /** Earlier messages are left out. */
  messages_before?: Place;
};

export type Place = {
  turn: number;
  message: number;
};

export type Payer = {
  account_id: string;
  user_id: string | null;
  agent_id: string;
  provider: string | null;
  model: string | null;
  step: number;
  /** What a side call was for. */
  purpose?: 'summary' | 'title' | 'memory';
  /** It was on the session's own provider key, and is not debited. */
  exempt?: boolean;
};

export type PassageRef = {
  session_id: string;
  message_id: string;
};

export interface EventData {
  'session.created': {
    agent_id: string;
    context: Record<string, unknown>;
    metadata: Record<string, unknown>;
    tags: string[];
    max_concurrent_runs: number;
    max_queued_runs: number;
    run_defaults: RunOptions;
    status: 'pending' | 'active';
    user_id: string | null;
    one_shot: boolean;
    title?: string | null;
    /** `pending` is the first words, until a model has written one. */
    title_source?: 'first_words' | 'caller' | 'pending' | 'model';
    forked_from?: ForkOrigin;
    /** It is a throwaway, and is erased by then at the latest. */
    erase_at?: string;
    /** The turns that a fork starts with. */
    history?: Message[][];
    /** The settings of a fork that a key chose, and that a user token must respect. */
    set_by_key?: string[];
    warnings?: Failure[];
  };
  'session.activated': Record<string, never>;
  'session.paused': Record<string, never>;
  'session.resumed': Record<string, never>;
  'session.updated': {
    agent_id?: string;
    context?: Record<string, unknown>;
    metadata?: Record<string, unknown>;
    tags?: string[];
    max_concurrent_runs?: number;
    max_queued_runs?: number;
    run_defaults?: RunOptions;
    title?: string | null;
    /** `pending` is the first words, until a model has written one. */
    title_source?: 'first_words' | 'caller' | 'pending' | 'model';
    /** Settings that a key chose, and that had these values already. */
    set_by_key?: string[];
  };
  'session.configured': {
    changes: {
      provider?: string | null;
      /** Secret fields show as "[redacted]". */
      provider_config?: Record<string, unknown> | null;
      model?: string | null;
      agent?: string | null;
      /** Routes by the model policy of this name, if there is one. */
      mode?: string | null;
      system?: string | null;
      tools?: Tool[] | null;
      max_thinking_tokens?: number | null;
      permission_mode?:
        'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions' | null;
    };
    sealed?: Record<string, string>;
  };
  'session.message_removed': {
    message_id: string;
    parts?: number[];
  };
  'session.completed': Record<string, never>;
  'session.failed': {
    error: Failure;
  };
  'session.cancelled': Record<string, never>;
  'session.erased': {
    /** Whose user token made the session, and when. */
    made_by?: {
      user_id: string;
      time: string;
    };
  };
  'run.requested': {
    input: Utterance[];
    options: RunOptions;
    /** The options that the request itself set. */
    own?: string[];
    /** A user token's instructions, which follow those of a key. */
    user_system?: string;
    agent_id: string;
    agent_version: number;
    start: boolean;
    /** It joins the queue then. */
    start_at?: string;
    labels: Record<string, string>;
    metadata: Record<string, unknown>;
    parent_run_id?: string;
    /** That run and all later turns leave the history. */
    replaces?: string;
    /** The parent's tool call that this run answers. */
    call_id?: string;
    prompt?: {
      id: string;
      version: string;
      text: string;
    };
    /** The run only summarizes the conversation. */
    compacts?: boolean;
    /** With `compacts`: it writes a title, and no summary. */
    titles?: boolean;
    /** With `compacts`: it draws memories from its parent's turn, and writes no summary. */
    learns?: boolean;
    /** It replaces the turn that the first words came from. */
    retitles?: boolean;
    /** The run only adds its input to the history. */
    records?: boolean;
    /** What another client's protocol needs to show the run again. */
    client?: Record<string, unknown>;
    warnings?: Failure[];
  };
  'run.queued': Record<string, never>;
  'run.started': {
    provider: string | null;
    model: string | null;
    price?: Price;
    /** The model that was named, if this provider uses its own. */
    in_place_of?: ModelHome;
    /** How often the work had been delivered. A later delivery wins. */
    delivery: number;
  };
  'run.rerouted': {
    from: string | null;
    to: string;
    /** The failure's code, or `candidates_changed`. */
    reason: string;
    error?: Failure;
    model: string | null;
    price?: Price;
    /** The model that was named, if this provider uses its own. */
    in_place_of?: ModelHome;
    /** The failure uses up none of `max_attempts`. */
    free?: boolean;
    /** What the next call changes in the prompt. */
    repair?: Repair;
  };
  'run.released': Record<string, never>;
  'run.paused': {
    waiting_for?: Wait[];
  };
  'run.resumed': {
    input: Utterance[];
  };
  'run.steered': {
    input: Utterance[];
    /** The id that a run of its own would have had. */
    request_id: string;
  };
  'run.input_taken': Record<string, never>;
  'run.updated': {
    labels: Record<string, string>;
    metadata: Record<string, unknown>;
  };
  'run.rated': {
    score: number;
    comment?: string;
  };
  'run.cancelling': {
    reason: 'user' | 'timeout' | 'policy' | 'approval' | 'session_ended' | 'parent' | 'interrupted';
  };
  'run.failing': {
    error: Failure;
  };
  'run.completed': {
    output: Output;
    stop_reason:
      | 'end_turn'
      | 'max_tokens'
      | 'stop_sequence'
      | 'tool_use'
      | 'refusal'
      | 'content_filter'
      | 'unknown';
    usage: Usage;
    cost_usd: string | null;
    account_id: string;
    user_id?: string;
    parent_run_id?: string;
    /** Set for a run that answers nobody: it makes a side call, or adds messages. */
    purpose?: 'summary' | 'title' | 'memory' | 'messages';
  };
  'run.failed': {
    error: Failure;
    usage: Usage;
    cost_usd: string | null;
    account_id: string;
    user_id?: string;
    parent_run_id?: string;
    /** Set for a run that answers nobody: it makes a side call, or adds messages. */
    purpose?: 'summary' | 'title' | 'memory' | 'messages';
  };
  'run.cancelled': {
    reason: 'user' | 'timeout' | 'policy' | 'approval' | 'session_ended' | 'parent' | 'interrupted';
    output: Output;
    usage: Usage;
    cost_usd: string | null;
    account_id: string;
    user_id?: string;
    parent_run_id?: string;
    /** Set for a run that answers nobody: it makes a side call, or adds messages. */
    purpose?: 'summary' | 'title' | 'memory' | 'messages';
  };
  'message.checkpointed': {
    message_id: string;
    pieces: {
      part: number;
      kind: 'text' | 'reasoning' | 'tool_input';
      /** In UTF-16 code units, from the start of the part. */
      offset: number;
      text: string;
    }[];
  };
  'message.completed': {
    message_id: string;
    content: Part[];
    partial: boolean;
    usage: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
    stop_reason:
      | 'end_turn'
      | 'max_tokens'
      | 'stop_sequence'
      | 'tool_use'
      | 'refusal'
      | 'content_filter'
      | 'unknown'
      | null;
    /** Its tool calls are to be answered in this run. */
    uses_tools?: boolean;
    /** A hosted tool has paused the answer, and the next call goes on with it. */
    pauses?: boolean;
    /** It is the rest of such an answer. */
    continues?: boolean;
    raw_stop_reason?: string;
    raw_usage?: Record<string, unknown>;
    response_id?: string;
    issuer?: string;
    first_token_at?: string;
    last_token_at?: string;
    warnings?: Failure[];
  };
  'message.discarded': {
    message_id: string;
    reason:
      'provider_failed' | 'executor_lost' | 'executor_stopped' | 'superseded' | 'invalid_output';
    usage?: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'tool.started': {
    call_id: string;
    name: string;
    input: Record<string, unknown>;
    runner: 'caller' | 'mcp' | 'workspace' | 'memory' | 'agent' | 'code' | 'webhook';
    /** It may be run again after a crash. */
    repeatable: boolean;
    answered_by?: 'key' | 'user';
  };
  'tool.deferred': {
    call_id: string;
    name: string;
    input: Record<string, unknown>;
  };
  'tool.completed': {
    call_id: string;
    name: string;
    output: unknown;
    images?: Part[];
  };
  'tool.failed': {
    call_id: string;
    name: string;
    error: Failure;
  };
  'approval.requested': {
    call_id: string;
    name: string;
    input: Record<string, unknown>;
    policy_name?: string;
    violation_kind?: string;
    /** The run is cancelled, and an orchestrator decides. */
    external?: boolean;
  };
  'approval.granted': {
    call_id: string;
    name: string;
    reason?: string;
  };
  'approval.denied': {
    call_id: string;
    name: string;
    reason?: string;
  };
  'wait.started': {
    call_id: string;
    kind: 'tool_result' | 'approval';
    timeout_ms: number;
  };
  'policy.violated': {
    /** Each is recorded once. */
    key: string;
    policy_name: string;
    /** The limit's name, `deny_tools` or `allow_tools`. */
    kind: string;
    action: 'cancel' | 'warn' | 'request_approval';
    approver?: 'key' | 'user';
    message: string;
    call_id?: string;
  };
  'prompt.rendered': {
    id: string;
    version: string;
  };
  'memory.requested': Record<string, never>;
  'memory.recalled': {
    memory_ids: string[];
    passages?: PassageRef[];
    timed_out?: boolean;
  };
  'memory.retracted': {
    memory_ids: string[];
    run_ids: string[];
  };
  'workspace.awaited': Record<string, never>;
  'workspace.entered': Record<string, never>;
  'workspace.snapshotted': {
    path: string;
    strategy: 'git' | 'hash';
    phase: 'before' | 'after';
    manifest_ref: string;
    tree?: string;
    git_folder?: string;
  };
  'workspace.diffed': {
    diff: WorkspaceDiff | null;
    error?: string;
  };
  'workspace.restored': {
    error?: string;
  };
  'context.trimmed': {
    /** The first message that is still sent. */
    before: Place;
    /** A model with a larger window gets the messages again. */
    window: number;
  };
  'context.summarized': {
    /** The first message that is still sent. */
    before: Place;
    summary: string;
    usage: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'context.repaired': {
    repair: Repair;
    provider: string | null;
    model: string | null;
  };
  'title.written': {
    title: string;
    usage: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'memory.learned': {
    memory_ids: string[];
    usage: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'side_call.failed': {
    /** What a side call was for. */
    purpose: 'summary' | 'title' | 'memory';
    error: Failure;
    usage?: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'output.rejected': {
    text: string;
    error: Failure;
    usage: Usage;
    price?: Price;
    cost_usd?: string;
    payer?: Payer;
  };
  'message.delta': {
    part: number;
    kind: 'text' | 'reasoning' | 'tool_input';
    /** In UTF-16 code units, from the start of the part. */
    offset: number;
    text: string;
    message_id: string;
  };
}

export interface Operations {
  /** Create a session, or get the live one that has this id. */
  CreateSession: {
    input: {
      id?: string;
      agent_id?: string;
      user_id?: string;
      /** `auto` has a model write one. */
      title?: string;
      /** `system_prompt` is the session's system prompt. Other keys are kept for the caller. */
      context?: Record<string, unknown>;
      metadata?: Record<string, unknown>;
      tags?: string[];
      status?: 'pending' | 'active';
      max_concurrent_runs?: number;
      max_queued_runs?: number;
      run_defaults?: RunOptions;
    };
    output: Session;
  };
  /** List sessions, newest first. */
  ListSessions: {
    input: {
      status?: ('pending' | 'active' | 'paused' | 'completed' | 'failed' | 'cancelled')[];
      agent_id?: string;
      user_id?: string;
      /** Sessions that have all of these. */
      tags?: string[];
      /** Created at or after. */
      since?: string;
      /** Created before. */
      before?: string;
      /** Sessions that have each of these words in their title or their messages. */
      query?: string;
      order?: 'created' | 'last_activity';
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Session[];
      next_cursor: string | null;
    };
  };
  /** Get a session. */
  GetSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** Change a session. `context` and `metadata` merge by key; null clears. */
  UpdateSession: {
    input: {
      session_id: string;
      agent_id?: string | null;
      title?: string | null;
      context?: Record<string, unknown> | null;
      metadata?: Record<string, unknown> | null;
      tags?: string[] | null;
      max_concurrent_runs?: number | null;
      max_queued_runs?: number | null;
      run_defaults?: RunOptions | null;
    };
    output: Session;
  };
  /** Let a pending session run. */
  ActivateSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** Start no further run until the session resumes. */
  PauseSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** Resume a paused session. */
  ResumeSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** End a session as completed, and cancel its live runs. */
  CompleteSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** The same as complete. */
  EndSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** End a session as failed, and cancel its live runs. */
  FailSession: {
    input: {
      session_id: string;
      error?: Failure;
    };
    output: Session;
  };
  /** End a session as cancelled, and cancel its live runs. */
  CancelSession: {
    input: {
      session_id: string;
    };
    output: Session;
  };
  /** Wait until no run is queued or running (60 s at most, by default). */
  DrainSession: {
    input: {
      session_id: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
    };
    output: {
      id: string;
      status: 'pending' | 'active' | 'paused' | 'completed' | 'failed' | 'cancelled';
      user_id: string | null;
      agent_id: string;
      context: Record<string, unknown>;
      metadata: Record<string, unknown>;
      tags: string[];
      max_concurrent_runs: number;
      max_queued_runs: number;
      run_defaults: RunOptions;
      title: string | null;
      /** `pending` is the first words, until a model has written one. */
      title_source: 'first_words' | 'caller' | 'pending' | 'model';
      /** When it last got a message or an answer. */
      last_activity_at: string;
      last_run: LastRun | null;
      /** Of all its runs. Null if the price of any call is unknown. */
      cost_usd: string | null;
      /** The session ends with its run. */
      one_shot: boolean;
      forked_from: ForkOrigin | null;
      error: Failure | null;
      /** The sequence of its latest event. */
      sequence: number;
      created_at: string;
      updated_at: string;
      ended_at: string | null;
      /** What a fork did not copy, and what this command cut down. */
      warnings?: Failure[];
      /** Set for a throwaway session, which is erased by then at the latest. */
      erase_at?: string;
      stream_url: string;
      idle: boolean;
    };
  };
  /** Copy the settings, and the history up to a sequence, into a new session. */
  ForkSession: {
    input: {
      session_id: string;
      sequence?: number;
      id?: string;
      agent_id?: string;
      user_id?: string;
      /** `auto` has a model write one. */
      title?: string;
      /** `system_prompt` is the session's system prompt. Other keys are kept for the caller. */
      context?: Record<string, unknown>;
      metadata?: Record<string, unknown>;
      tags?: string[];
      status?: 'pending' | 'active';
      max_concurrent_runs?: number;
      max_queued_runs?: number;
      run_defaults?: RunOptions;
    };
    output: Session;
  };
  /** List a session's events in order. With `wait_ms`, wait for the first. */
  ListEvents: {
    input: {
      session_id: string;
      run_id?: string;
      type?: string[];
      /** Inclusive. */
      since?: string;
      /** A sequence; exclusive. */
      after?: number;
      /** A sequence; exclusive. */
      before?: number;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Event[];
      next_cursor: string | null;
    };
  };
  /** The transcript, oldest first. */
  ListMessages: {
    input: {
      session_id: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Message[];
      next_cursor: string | null;
    };
  };
  /** Take a message out of the transcript and later prompts. Its events stay in the log. */
  RemoveMessage: {
    input: {
      session_id: string;
      message_id: string;
      /** Only the parts at these places of its content. */
      parts?: number[];
    };
    output: Session;
  };
  /** Read a large value that an event refers to. HTTP answers with its bytes. */
  GetArtifact: {
    input: {
      ref: string;
    };
    output: {
      media_type: string;
      data: string;
    };
  };
  /** Start a run in a session. */
  StartRun: {
    input: {
      session_id: string;
      /** Left out, the rendered `prompt` is the input. */
      input?: string | InputMessage[];
      /** Pins the run to this provider. */
      provider?: string;
      /** A model's name. By default the provider's own. */
      model?: string;
      /** Names a list of providers. */
      model_policy?: string;
      /** How a provider is chosen, and how often a call is tried. */
      routing?: RoutingOptions;
      /** The provider or model policy that writes summaries, titles and learned facts. */
      side_model?: string;
      /** Only a provider that has all of these may serve the run. */
      required_capabilities?: Capability[];
      /** Each that the serving provider lacks is a warning. */
      optional_capabilities?: Capability[];
      /** The model's instructions. */
      system?: string;
      /** Rendered, and added to the system prompt. */
      prompt?: PromptUse;
      /** 8,192 by default. */
      max_output_tokens?: number;
      /** How long the model may think. */
      max_thinking_tokens?: number;
      temperature?: number;
      top_p?: number;
      /** The answer ends before any of these. */
      stop?: string | string[];
      seed?: number;
      reasoning_effort?: 'none' | 'minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max';
      /** `auto`, `none`, `required` or `{name}`. The last two hold for the first step. */
      tool_choice?:
        | 'auto'
        | 'none'
        | 'required'
        | {
            type?: 'function';
            name: string;
          };
      parallel_tool_calls?: boolean;
      /** Tuning that only some of OpenAI's models take. */
      hints?: Hints;
      /** A JSON Schema for the answer. */
      response_schema?: Record<string, unknown>;
      /** How `response_schema` is put to the model. */
      response_format?: ResponseFormat;
      /** Runs with one key share a provider's cached prompt. By default those of a session do. */
      prompt_cache_key?: string;
      /** Added to the provider's request body. */
      provider_options?: Record<string, unknown>;
      /** How much of the session's history is sent. With false, none is. */
      continuation?:
        | boolean
        | 'auto'
        | 'replay'
        | {
            max_messages?: number;
            max_tokens_approx?: number;
            /** The most earlier turns to send. */
            limit?: number;
            /** Only turns that began after this sequence. */
            after?: number;
            /** Only turns that began at or after this time. */
            since?: string;
            /** What happens past the model's window; `trim` by default. */
            overflow?: 'trim' | 'summarize' | 'fail';
          };
      /** They replace the agent's and the session's. */
      tools?: Tool[];
      /** Model calls; 25 by default. */
      max_steps?: number;
      /** The run ends where it would wait for your tools. Their results are the next run's input. */
      end_on_tool_call?: boolean;
      /** With false, a provider's failure after any text fails the run. */
      retry_after_text?: boolean;
      /** Which of the tools that Runnel runs need an approval. */
      permission_mode?: 'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions';
      /** Limits and rules for tools. They add to those of every other layer. */
      policies?: Policy[];
      /** One more of `policies`. */
      policy?: Policy;
      /** Null switches off the agent's or the session's. */
      workspace?: WorkspaceOptions | null;
      /** Whether memories are recalled and learned. */
      memory?: RecallOptions;
      /** Keeps each call's request and raw events. */
      record_provider_traffic?: boolean;
      /** Time spent queued or paused is not counted. */
      timeout_ms?: number;
      /** How long an approval or a tool result is waited for. */
      wait_timeout_ms?: number;
      /** What happens when the session has no free slot; `enqueue` by default. */
      on_busy?: 'enqueue' | 'reject' | 'interrupt' | 'steer';
      parent_run_id?: string;
      /** A child run's own agent. */
      agent_id?: string;
      /** That run and all later turns leave the history, as when an answer is regenerated. */
      replaces?: string;
      labels?: Record<string, string>;
      metadata?: Record<string, unknown>;
      /** With false, the run waits for `execute`. */
      start?: boolean;
      /** The run joins the queue at this time. */
      start_at?: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
      include?: 'events'[];
    };
    output: Run;
  };
  /** Create a session, run once, and end the session with the run. */
  RunOnce: {
    input: {
      session?: NewSession;
      /** Left out, the rendered `prompt` is the input. */
      input?: string | InputMessage[];
      /** Pins the run to this provider. */
      provider?: string;
      /** A model's name. By default the provider's own. */
      model?: string;
      /** Names a list of providers. */
      model_policy?: string;
      /** How a provider is chosen, and how often a call is tried. */
      routing?: RoutingOptions;
      /** The provider or model policy that writes summaries, titles and learned facts. */
      side_model?: string;
      /** Only a provider that has all of these may serve the run. */
      required_capabilities?: Capability[];
      /** Each that the serving provider lacks is a warning. */
      optional_capabilities?: Capability[];
      /** The model's instructions. */
      system?: string;
      /** Rendered, and added to the system prompt. */
      prompt?: PromptUse;
      /** 8,192 by default. */
      max_output_tokens?: number;
      /** How long the model may think. */
      max_thinking_tokens?: number;
      temperature?: number;
      top_p?: number;
      /** The answer ends before any of these. */
      stop?: string | string[];
      seed?: number;
      reasoning_effort?: 'none' | 'minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max';
      /** `auto`, `none`, `required` or `{name}`. The last two hold for the first step. */
      tool_choice?:
        | 'auto'
        | 'none'
        | 'required'
        | {
            type?: 'function';
            name: string;
          };
      parallel_tool_calls?: boolean;
      /** Tuning that only some of OpenAI's models take. */
      hints?: Hints;
      /** A JSON Schema for the answer. */
      response_schema?: Record<string, unknown>;
      /** How `response_schema` is put to the model. */
      response_format?: ResponseFormat;
      /** Runs with one key share a provider's cached prompt. By default those of a session do. */
      prompt_cache_key?: string;
      /** Added to the provider's request body. */
      provider_options?: Record<string, unknown>;
      /** How much of the session's history is sent. With false, none is. */
      continuation?:
        | boolean
        | 'auto'
        | 'replay'
        | {
            max_messages?: number;
            max_tokens_approx?: number;
            /** The most earlier turns to send. */
            limit?: number;
            /** Only turns that began after this sequence. */
            after?: number;
            /** Only turns that began at or after this time. */
            since?: string;
            /** What happens past the model's window; `trim` by default. */
            overflow?: 'trim' | 'summarize' | 'fail';
          };
      /** They replace the agent's and the session's. */
      tools?: Tool[];
      /** Model calls; 25 by default. */
      max_steps?: number;
      /** The run ends where it would wait for your tools. Their results are the next run's input. */
      end_on_tool_call?: boolean;
      /** With false, a provider's failure after any text fails the run. */
      retry_after_text?: boolean;
      /** Which of the tools that Runnel runs need an approval. */
      permission_mode?: 'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions';
      /** Limits and rules for tools. They add to those of every other layer. */
      policies?: Policy[];
      /** One more of `policies`. */
      policy?: Policy;
      /** Null switches off the agent's or the session's. */
      workspace?: WorkspaceOptions | null;
      /** Whether memories are recalled and learned. */
      memory?: RecallOptions;
      /** Keeps each call's request and raw events. */
      record_provider_traffic?: boolean;
      /** Time spent queued or paused is not counted. */
      timeout_ms?: number;
      /** How long an approval or a tool result is waited for. */
      wait_timeout_ms?: number;
      /** What happens when the session has no free slot; `enqueue` by default. */
      on_busy?: 'enqueue' | 'reject' | 'interrupt' | 'steer';
      parent_run_id?: string;
      /** A child run's own agent. */
      agent_id?: string;
      /** That run and all later turns leave the history, as when an answer is regenerated. */
      replaces?: string;
      labels?: Record<string, string>;
      metadata?: Record<string, unknown>;
      /** With false, the run waits for `execute`. */
      start?: boolean;
      /** The run joins the queue at this time. */
      start_at?: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
      include?: 'events'[];
    };
    output: Run;
  };
  /** Summarize the conversation now, in a run of its own, and wait for that (60 s at most, by default). */
  CompactSession: {
    input: {
      session_id: string;
      /** The provider or model policy that writes summaries, titles and learned facts. */
      side_model?: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
    };
    output: Run;
  };
  /** Add messages to an idle session's history, in a run that calls no model. */
  AddMessages: {
    input: {
      session_id: string;
      messages: InputMessage[];
    };
    output: Run;
  };
  /** Get a run. With `wait_ms`, wait until it ends or pauses. */
  GetRun: {
    input: {
      run_id: string;
      include?: 'events'[];
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
    };
    output: Run;
  };
  /** List a session's runs, oldest first. */
  ListRuns: {
    input: {
      session_id: string;
      status?: ('pending' | 'running' | 'paused' | 'completed' | 'failed' | 'cancelled')[];
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Run[];
      next_cursor: string | null;
    };
  };
  /** List a run's model calls, with their raw records if those were kept. */
  ListCalls: {
    input: {
      run_id: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: ModelCall[];
      next_cursor: string | null;
    };
  };
  /** Get a model call's answer, and its prompt as rebuilt from the log. */
  GetCall: {
    input: {
      run_id: string;
      /** Its place in the list of calls, from 0. */
      index: number;
    };
    output: {
      /** A side call has none. */
      prompt?: RebuiltPrompt;
      answer: Part[];
    };
  };
  /** List the runs of all sessions, newest first. */
  ListAllRuns: {
    input: {
      status?: ('pending' | 'running' | 'paused' | 'completed' | 'failed' | 'cancelled')[];
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
      user_id?: string;
      agent_id?: string;
      /** Runs that have all of these, each as `name=value` or `name`. */
      label?: string[];
      feedback?: 'positive' | 'negative' | 'any' | 'none';
      /** Whether it waits for an approval or a tool's result. */
      waiting?: boolean;
    };
    output: {
      data: Run[];
      next_cursor: string | null;
    };
  };
  /** Change labels and metadata. Both merge by key; null clears. */
  UpdateRun: {
    input: {
      run_id: string;
      labels?: Record<string, string | null> | null;
      metadata?: Record<string, unknown> | null;
    };
    output: Run;
  };
  /** Rate a run, in place of any earlier rating. */
  GiveFeedback: {
    input: {
      run_id: string;
      score: number;
      comment?: string;
    };
    output: Run;
  };
  /** Queue a run that was made with `start: false`, or ahead of its `start_at`. */
  ExecuteRun: {
    input: {
      run_id: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
    };
    output: Run;
  };
  /** Hold a running run once its current model call ends. */
  PauseRun: {
    input: {
      run_id: string;
    };
    output: Run;
  };
  /** Resume a paused run, with further messages if given. */
  ResumeRun: {
    input: {
      run_id: string;
      messages?: string | InputMessage[];
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
    };
    output: Run;
  };
  /** Cancel a run, and answer with the ended run. */
  CancelRun: {
    input: {
      run_id: string;
    };
    output: Run;
  };
  /** Give the `output` or the `error` of a tool that the caller runs. */
  SubmitToolResult: {
    input: {
      run_id: string;
      call_id: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
      output?: unknown;
      error?: string | Record<string, unknown>;
    };
    output: Run;
  };
  /** Approve or deny a call that waits. */
  DecideApproval: {
    input: {
      run_id: string;
      call_id: string;
      /** How long to wait before answering with things as they stand. */
      wait_ms?: number;
      decision: 'approve' | 'deny';
      reason?: string;
    };
    output: Run;
  };
  /** Cancel a run and record `approval.requested`, for an outside orchestrator. */
  CancelForApproval: {
    input: {
      run_id: string;
      /** By default the call that the run waits for. */
      tool_name?: string;
      tool_call_id?: string;
      tool_input?: Record<string, unknown>;
      policy_name?: string;
      violation_kind?: string;
    };
    output: Run;
  };
  /** Store a PDF, a text or an image. HTTP also takes `multipart/form-data`, with the bytes in `file`. */
  UploadFile: {
    input: {
      filename: string;
      data?: string;
      /** For a text. Other types are told from their bytes. */
      media_type?: string;
      purpose?: string;
      /** Whose it is. A user token's files are its user's. */
      user_id?: string;
    };
    output: File;
  };
  /** Get an upload. */
  GetFile: {
    input: {
      file_id: string;
    };
    output: File;
  };
  /** Read an upload. HTTP answers with its bytes. */
  GetFileContent: {
    input: {
      file_id: string;
    };
    output: {
      media_type: string;
      filename?: string;
      data: string;
    };
  };
  /** Remove an upload. Sessions keep the copies that they were sent. */
  DeleteFile: {
    input: {
      file_id: string;
    };
    output: {
      id: string;
      object: 'file';
      deleted: boolean;
    };
  };
  /** The prompts of a run and its descendants: breadth first, each once. */
  ListPromptRefs: {
    input: {
      run_id: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: PromptRef[];
      next_cursor: string | null;
    };
  };
  /** Save a Liquid template. Its version is its hash. */
  PutPrompt: {
    input: {
      prompt_id: string;
      template: string;
    };
    output: Prompt;
  };
  /** Get a prompt, as last saved unless a version is named. */
  GetPrompt: {
    input: {
      prompt_id: string;
      version?: string;
    };
    output: Prompt;
  };
  /** List prompts. */
  ListPrompts: {
    input: {
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Prompt[];
      next_cursor: string | null;
    };
  };
  /** Get what a session's next model call will use. */
  GetRuntime: {
    input: {
      session_id: string;
    };
    output: Runtime;
  };
  /** Change that, from the next model call on. Null clears. */
  UpdateRuntime: {
    input: {
      session_id: string;
      provider?: string | null;
      /** Secret fields show as "[redacted]". */
      provider_config?: Record<string, unknown> | null;
      model?: string | null;
      agent?: string | null;
      /** Routes by the model policy of this name, if there is one. */
      mode?: string | null;
      system?: string | null;
      tools?: Tool[] | null;
      max_thinking_tokens?: number | null;
      permission_mode?:
        'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions' | null;
    };
    output: Runtime;
  };
  /** A session's health, provider, queue and authentication. */
  GetSessionStatus: {
    input: {
      session_id: string;
    };
    output: SessionReport;
  };
  /** Cancel the runs that hold slots. */
  InterruptSession: {
    input: {
      session_id: string;
    };
    output: {
      cancelled: Run[];
    };
  };
  /** Cancel every live run, and leave the session ready. */
  AbortSession: {
    input: {
      session_id: string;
    };
    output: {
      cancelled: Run[];
    };
  };
  /** Call a control method, such as `set_model` or `stop_task`. */
  ControlSession: {
    input: {
      session_id: string;
      method: string;
      params?: Record<string, unknown>;
    };
    output: {
      method: string;
      result: Record<string, unknown>;
    };
  };
  /** List the providers, with their health. */
  ListProviders: {
    input: {
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Provider[];
      next_cursor: string | null;
    };
  };
  /** Get a provider. */
  GetProvider: {
    input: {
      provider_id: string;
    };
    output: Provider;
  };
  /** Check a `provider_config`, asking the provider about its key. Nothing is stored. */
  ValidateProvider: {
    input: {
      provider_id: string;
      provider_config?: Record<string, unknown>;
    };
    output: {
      valid: boolean;
      /** The provider accepted the key. */
      key_checked: boolean;
    };
  };
  /** List the providers as a session sees them. */
  ListSessionProviders: {
    input: {
      session_id: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Provider[];
      next_cursor: string | null;
    };
  };
  /** Get a provider as a session sees it. */
  GetSessionProvider: {
    input: {
      session_id: string;
      provider_id: string;
    };
    output: Provider;
  };
  /** Store a memory. */
  CreateMemory: {
    input: {
      id?: string;
      /** `note` by default. */
      kind?: string;
      content: unknown;
      attributes?: Record<string, unknown>;
      source_refs?: SourceRef[];
      scope?: MemoryScope;
      pinned?: boolean;
      salience?: number;
      ttl_ms?: number | null;
      occurred_at?: string | null;
    };
    output: Memory;
  };
  /** List memories, newest first; or with `query` search them, best first. */
  ListMemories: {
    input: {
      id?: string;
      kind?: string;
      user_id?: string;
      agent_id?: string;
      session_id?: string;
      thread_id?: string;
      run_id?: string;
      pinned?: boolean;
      source_ref_type?: string;
      source_ref_id?: string;
      min_salience?: number;
      /** Created at or after. */
      since?: string;
      /** Created before. */
      before?: string;
      query?: string;
      include_expired?: boolean;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Memory[];
      next_cursor: string | null;
    };
  };
  /** Get a memory. */
  GetMemory: {
    input: {
      memory_id: string;
    };
    output: Memory;
  };
  /** Change a memory. `attributes` merge by key, and a new `ttl_ms` counts from now. */
  UpdateMemory: {
    input: {
      memory_id: string;
      kind?: string;
      content?: unknown;
      attributes?: Record<string, unknown> | null;
      source_refs?: SourceRef[] | null;
      pinned?: boolean;
      salience?: number;
      ttl_ms?: number | null;
      occurred_at?: string | null;
      /** Cannot be changed. */
      id?: unknown;
      /** Cannot be changed. */
      scope?: unknown;
      /** Cannot be changed. */
      created_at?: unknown;
    };
    output: Memory;
  };
  /** Forget a memory, and purge its events. */
  ForgetMemory: {
    input: {
      memory_id: string;
    };
    output: {
      id: string;
      forgotten: boolean;
    };
  };
  /** Keep a memory from expiring. */
  PinMemory: {
    input: {
      memory_id: string;
    };
    output: Memory;
  };
  /** Let its ttl count again. */
  UnpinMemory: {
    input: {
      memory_id: string;
    };
    output: Memory;
  };
  /** Expire now the unpinned memories that match a filter. Without one, sweep those that have expired. */
  ExpireMemories: {
    input: {
      id?: string;
      kind?: string;
      user_id?: string;
      agent_id?: string;
      session_id?: string;
      thread_id?: string;
      run_id?: string;
      pinned?: boolean;
      source_ref_type?: string;
      source_ref_id?: string;
      min_salience?: number;
      /** Created at or after. */
      since?: string;
      /** Created before. */
      before?: string;
      scope?: MemoryScope;
    };
    output: {
      count: number;
    };
  };
  /** Forget the memories that have expired and match a filter. No live one is touched. */
  SweepMemories: {
    input: {
      id?: string;
      kind?: string;
      user_id?: string;
      agent_id?: string;
      session_id?: string;
      thread_id?: string;
      run_id?: string;
      pinned?: boolean;
      source_ref_type?: string;
      source_ref_id?: string;
      min_salience?: number;
      /** Created at or after. */
      since?: string;
      /** Created before. */
      before?: string;
      scope?: MemoryScope;
      limit?: number;
    };
    output: {
      count: number;
    };
  };
  /** Forget all of the tenant's memories, pinned ones too. */
  ClearMemories: {
    input: Record<string, never>;
    output: {
      count: number;
    };
  };
  /** Add credit, which makes the account prepaid. */
  AddCredits: {
    input: {
      /** A user's id, or the tenant's own name. */
      account_id: string;
      amount_usd: string;
      note?: string;
    };
    output: Account;
  };
  /** Correct a balance in either direction. It cannot fall below what is held. */
  AdjustBalance: {
    input: {
      /** A user's id, or the tenant's own name. */
      account_id: string;
      amount_usd: string;
      reason: string;
    };
    output: Account;
  };
  /** Get an account's balance. */
  GetAccount: {
    input: {
      /** A user's id, or the tenant's own name. */
      account_id: string;
    };
    output: Account;
  };
  /** List an account's entries, oldest first. Their amounts add up to its balance. */
  ListLedger: {
    input: {
      /** A user's id, or the tenant's own name. */
      account_id: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: LedgerEntry[];
      next_cursor: string | null;
    };
  };
  /** Add up tokens and cost, by day unless `group_by` says otherwise. */
  ListUsage: {
    input: {
      group_by?: ('day' | 'model' | 'user' | 'agent')[];
      user_id?: string;
      agent_id?: string;
      model?: string;
      /** Inclusive. */
      since?: string;
      /** Exclusive. */
      before?: string;
      format?: 'json' | 'csv';
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: UsageRow[];
      next_cursor: string | null;
      /** With `format=csv`. HTTP answers with this text itself. */
      csv?: string;
    };
  };
  /** List audit entries, oldest first unless `order` is `desc`. */
  ListAudit: {
    input: {
      actor?: string;
      action?: string;
      resource?: string;
      session_id?: string;
      run_id?: string;
      /** Inclusive. */
      since?: string;
      /** Exclusive. */
      before?: string;
      order?: 'asc' | 'desc';
      format?: 'json' | 'csv';
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: AuditEntry[];
      next_cursor: string | null;
      /** With `format=csv`. HTTP answers with this text itself. */
      csv?: string;
    };
  };
  /** Hold every audit row against the signed seals in the log. */
  VerifyAudit: {
    input: Record<string, never>;
    output: {
      valid: boolean;
      entries: number;
      /** Its sequence. */
      first_bad_entry?: number;
      reason?: string;
      /** Those that signed the seals, oldest first. */
      public_keys: string[];
    };
  };
  /** Erase a session: cancel its runs, and remove its content everywhere. */
  EraseSession: {
    input: {
      session_id: string;
    };
    output: {
      id: string;
      erased: boolean;
    };
  };
  /** Erase all of a user's sessions, memories and files, and revoke the user's tokens. */
  EraseUser: {
    input: {
      user_id: string;
    };
    output: {
      id: string;
      sessions: number;
      memories: number;
      files: number;
    };
  };
  /** Make a ticket that signs in to the console once, with this key's rights. */
  CreateSignIn: {
    input: Record<string, never>;
    output: {
      /** Open `/console/#ticket=…` within a day. */
      ticket: string;
    };
  };
  /** The five measures of the last hour, by minute, and the log's size. It needs an operator key. */
  GetMeasures: {
    input: Record<string, never>;
    output: {
      points: MeasurePoint[];
      log: LogSize;
    };
  };
  /** Save a named set of run options. A change makes a new version. */
  PutAgent: {
    input: {
      agent_id: string;
      description?: string;
      /** Pins the run to this provider. */
      provider?: string;
      /** A model's name. By default the provider's own. */
      model?: string;
      /** Names a list of providers. */
      model_policy?: string;
      /** How a provider is chosen, and how often a call is tried. */
      routing?: RoutingOptions;
      /** The provider or model policy that writes summaries, titles and learned facts. */
      side_model?: string;
      /** Only a provider that has all of these may serve the run. */
      required_capabilities?: Capability[];
      /** Each that the serving provider lacks is a warning. */
      optional_capabilities?: Capability[];
      /** The model's instructions. */
      system?: string;
      /** Rendered, and added to the system prompt. */
      prompt?: PromptUse;
      /** 8,192 by default. */
      max_output_tokens?: number;
      /** How long the model may think. */
      max_thinking_tokens?: number;
      temperature?: number;
      top_p?: number;
      /** The answer ends before any of these. */
      stop?: string | string[];
      seed?: number;
      reasoning_effort?: 'none' | 'minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max';
      /** `auto`, `none`, `required` or `{name}`. The last two hold for the first step. */
      tool_choice?:
        | 'auto'
        | 'none'
        | 'required'
        | {
            type?: 'function';
            name: string;
          };
      parallel_tool_calls?: boolean;
      /** Tuning that only some of OpenAI's models take. */
      hints?: Hints;
      /** A JSON Schema for the answer. */
      response_schema?: Record<string, unknown>;
      /** How `response_schema` is put to the model. */
      response_format?: ResponseFormat;
      /** Runs with one key share a provider's cached prompt. By default those of a session do. */
      prompt_cache_key?: string;
      /** Added to the provider's request body. */
      provider_options?: Record<string, unknown>;
      /** How much of the session's history is sent. With false, none is. */
      continuation?:
        | boolean
        | 'auto'
        | 'replay'
        | {
            max_messages?: number;
            max_tokens_approx?: number;
            /** The most earlier turns to send. */
            limit?: number;
            /** Only turns that began after this sequence. */
            after?: number;
            /** Only turns that began at or after this time. */
            since?: string;
            /** What happens past the model's window; `trim` by default. */
            overflow?: 'trim' | 'summarize' | 'fail';
          };
      /** They replace the agent's and the session's. */
      tools?: Tool[];
      /** Model calls; 25 by default. */
      max_steps?: number;
      /** The run ends where it would wait for your tools. Their results are the next run's input. */
      end_on_tool_call?: boolean;
      /** With false, a provider's failure after any text fails the run. */
      retry_after_text?: boolean;
      /** Which of the tools that Runnel runs need an approval. */
      permission_mode?: 'default' | 'accept_edits' | 'plan' | 'dont_ask' | 'bypass_permissions';
      /** Limits and rules for tools. They add to those of every other layer. */
      policies?: Policy[];
      /** One more of `policies`. */
      policy?: Policy;
      /** Null switches off the agent's or the session's. */
      workspace?: WorkspaceOptions | null;
      /** Whether memories are recalled and learned. */
      memory?: RecallOptions;
      /** Keeps each call's request and raw events. */
      record_provider_traffic?: boolean;
      /** Time spent queued or paused is not counted. */
      timeout_ms?: number;
      /** How long an approval or a tool result is waited for. */
      wait_timeout_ms?: number;
      /** What happens when the session has no free slot; `enqueue` by default. */
      on_busy?: 'enqueue' | 'reject' | 'interrupt' | 'steer';
    };
    output: Agent;
  };
  /** Get an agent, at its latest version unless one is named. */
  GetAgent: {
    input: {
      agent_id: string;
      version?: number;
    };
    output: Agent;
  };
  /** List agents. */
  ListAgents: {
    input: {
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Agent[];
      next_cursor: string | null;
    };
  };
  /** Make an API key. It is shown only in this answer. */
  CreateKey: {
    input: {
      /** Only an operator key may name another tenant. */
      tenant?: string;
      scopes: ('read' | 'write' | 'admin')[];
      name?: string;
    };
    output: {
      id: string;
      tenant: string;
      name: string | null;
      scopes: ('read' | 'write' | 'admin')[];
      /** It may make and revoke the keys of any tenant. */
      operator: boolean;
      created_at: string;
      revoked_at: string | null;
      key: string;
    };
  };
  /** List a tenant's keys. */
  ListKeys: {
    input: {
      tenant?: string;
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: ApiKey[];
      next_cursor: string | null;
    };
  };
  /** Revoke a key, with the tokens and stream URLs that it made. */
  RevokeKey: {
    input: {
      key_id: string;
    };
    output: ApiKey;
  };
  /** Make a token for a browser, which reaches one user's sessions. */
  CreateToken: {
    input: {
      user_id: string;
      /** An hour by default. */
      ttl_ms?: number;
      /** Limits it to what a chat page needs. */
      strict?: boolean;
      /** Those that a strict token may open sessions on; `default` if left out. */
      agents?: string[];
      /** The models and model policies that a strict token may name; none if left out. */
      models?: string[];
    };
    output: {
      token: string;
      expires_at: string;
    };
  };
  /** Revoke the tokens and stream URLs that have been issued for a user so far. */
  RevokeUserTokens: {
    input: {
      user_id: string;
    };
    output: {
      id: string;
      revoked: boolean;
    };
  };
  /** The settings in force for this tenant. */
  GetSettings: {
    input: Record<string, never>;
    output: {
      telemetry_enabled?: boolean | null;
      audit_logging_enabled?: boolean | null;
      record_provider_traffic?: boolean | null;
      policies?: Policy[] | null;
      retention_ms?: number | null;
      retention_idle_ms?: number | null;
      cancel_on_disconnect?: boolean | null;
      features?: FeatureFlags | null;
      user_tokens?: UserTokenSettings | null;
      timeouts?: Timeouts | null;
      /** Each value, with the layer that it comes from. */
      layers: Setting[];
    };
  };
  /** Change the tenant's own settings. Null removes one. */
  UpdateSettings: {
    input: {
      telemetry_enabled?: boolean | null;
      audit_logging_enabled?: boolean | null;
      record_provider_traffic?: boolean | null;
      policies?: Policy[] | null;
      retention_ms?: number | null;
      retention_idle_ms?: number | null;
      cancel_on_disconnect?: boolean | null;
      features?: FeatureFlags | null;
      user_tokens?: UserTokenSettings | null;
      timeouts?: Timeouts | null;
    };
    output: {
      telemetry_enabled?: boolean | null;
      audit_logging_enabled?: boolean | null;
      record_provider_traffic?: boolean | null;
      policies?: Policy[] | null;
      retention_ms?: number | null;
      retention_idle_ms?: number | null;
      cancel_on_disconnect?: boolean | null;
      features?: FeatureFlags | null;
      user_tokens?: UserTokenSettings | null;
      timeouts?: Timeouts | null;
      /** Each value, with the layer that it comes from. */
      layers: Setting[];
    };
  };
  /** Make a durable on the tenant's events, and NATS credentials that can only read it. */
  CreateConsumer: {
    input: {
      types?: string[];
      /** `start` by default. */
      from?: 'start' | 'now';
      /** Puts the durable on a stream of its own, which costs a large log nothing. */
      queue?: boolean;
    };
    output: {
      id: string;
      subjects: string[];
      created_at: string;
      stream: string;
      durable: string;
      user: string;
      password: string;
      inbox_prefix: string;
      api_prefix: string;
      warnings: Failure[];
    };
  };
  /** List outside consumers. */
  ListConsumers: {
    input: {
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Consumer[];
      next_cursor: string | null;
    };
  };
  /** Delete an outside consumer, with its durable and credentials. */
  DeleteConsumer: {
    input: {
      consumer_id: string;
    };
    output: Consumer;
  };
  /** Have events sent to a URL. Only this answer shows the secret that signs them. */
  CreateWebhook: {
    input: {
      url: string;
      /** Such as `run.completed` or `run.*`. With none, it serves only tools. */
      types?: string[];
    };
    output: {
      id: string;
      url: string;
      types: string[];
      created_at: string;
      secret: string;
    };
  };
  /** List webhooks. */
  ListWebhooks: {
    input: {
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: Webhook[];
      next_cursor: string | null;
    };
  };
  /** Get a webhook. */
  GetWebhook: {
    input: {
      webhook_id: string;
    };
    output: Webhook;
  };
  /** Delete a webhook, with its deliveries. */
  DeleteWebhook: {
    input: {
      webhook_id: string;
    };
    output: Webhook;
  };
  /** List a webhook's deliveries, newest first. */
  ListWebhookDeliveries: {
    input: {
      webhook_id: string;
      status?: ('pending' | 'delivered' | 'failed')[];
      limit?: number;
      /** The `next_cursor` of the previous page. */
      cursor?: string;
    };
    output: {
      data: WebhookDelivery[];
      next_cursor: string | null;
    };
  };
  /** Send an event again now, under the same id. */
  RetryWebhookDelivery: {
    input: {
      webhook_id: string;
      delivery_id: string;
    };
    output: WebhookDelivery;
  };
}

export const ROUTES = {
  CreateSession: { method: 'POST', path: '/v1/sessions', query: [], keyed: true },
  ListSessions: {
    method: 'GET',
    path: '/v1/sessions',
    query: [
      'status',
      'agent_id',
      'user_id',
      'tags',
      'since',
      'before',
      'query',
      'order',
      'limit',
      'cursor',
    ],
    keyed: false,
  },
  GetSession: { method: 'GET', path: '/v1/sessions/{session_id}', query: [], keyed: false },
  UpdateSession: { method: 'PATCH', path: '/v1/sessions/{session_id}', query: [], keyed: true },
  ActivateSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/activate',
    query: [],
    keyed: true,
  },
  PauseSession: { method: 'POST', path: '/v1/sessions/{session_id}/pause', query: [], keyed: true },
  ResumeSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/resume',
    query: [],
    keyed: true,
  },
  CompleteSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/complete',
    query: [],
    keyed: true,
  },
  EndSession: { method: 'POST', path: '/v1/sessions/{session_id}/end', query: [], keyed: true },
  FailSession: { method: 'POST', path: '/v1/sessions/{session_id}/fail', query: [], keyed: true },
  CancelSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/cancel',
    query: [],
    keyed: true,
  },
  DrainSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/drain',
    query: ['wait_ms'],
    keyed: false,
  },
  ForkSession: { method: 'POST', path: '/v1/sessions/{session_id}/fork', query: [], keyed: true },
  ListEvents: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/events',
    query: ['run_id', 'type', 'since', 'after', 'before', 'wait_ms', 'limit', 'cursor'],
    keyed: false,
  },
  ListMessages: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/messages',
    query: ['limit', 'cursor'],
    keyed: false,
  },
  RemoveMessage: {
    method: 'DELETE',
    path: '/v1/sessions/{session_id}/messages/{message_id}',
    query: ['parts'],
    keyed: false,
  },
  GetArtifact: { method: 'GET', path: '/v1/artifacts/{ref}', query: [], keyed: false },
  StartRun: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/runs',
    query: ['wait_ms', 'include'],
    keyed: true,
  },
  RunOnce: { method: 'POST', path: '/v1/runs', query: ['wait_ms', 'include'], keyed: true },
  CompactSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/compact',
    query: ['wait_ms'],
    keyed: true,
  },
  AddMessages: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/messages',
    query: [],
    keyed: true,
  },
  GetRun: { method: 'GET', path: '/v1/runs/{run_id}', query: ['include', 'wait_ms'], keyed: false },
  ListRuns: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/runs',
    query: ['status', 'limit', 'cursor'],
    keyed: false,
  },
  ListCalls: {
    method: 'GET',
    path: '/v1/runs/{run_id}/calls',
    query: ['limit', 'cursor'],
    keyed: false,
  },
  GetCall: { method: 'GET', path: '/v1/runs/{run_id}/calls/{index}', query: [], keyed: false },
  ListAllRuns: {
    method: 'GET',
    path: '/v1/runs',
    query: ['status', 'limit', 'cursor', 'user_id', 'agent_id', 'label', 'feedback', 'waiting'],
    keyed: false,
  },
  UpdateRun: { method: 'PATCH', path: '/v1/runs/{run_id}', query: [], keyed: true },
  GiveFeedback: { method: 'POST', path: '/v1/runs/{run_id}/feedback', query: [], keyed: true },
  ExecuteRun: {
    method: 'POST',
    path: '/v1/runs/{run_id}/execute',
    query: ['wait_ms'],
    keyed: true,
  },
  PauseRun: { method: 'POST', path: '/v1/runs/{run_id}/pause', query: [], keyed: true },
  ResumeRun: { method: 'POST', path: '/v1/runs/{run_id}/resume', query: ['wait_ms'], keyed: true },
  CancelRun: { method: 'POST', path: '/v1/runs/{run_id}/cancel', query: [], keyed: true },
  SubmitToolResult: {
    method: 'POST',
    path: '/v1/runs/{run_id}/tool-results',
    query: ['wait_ms'],
    keyed: false,
  },
  DecideApproval: {
    method: 'POST',
    path: '/v1/runs/{run_id}/approvals',
    query: ['wait_ms'],
    keyed: false,
  },
  CancelForApproval: {
    method: 'POST',
    path: '/v1/runs/{run_id}/cancel-for-approval',
    query: [],
    keyed: false,
  },
  UploadFile: { method: 'POST', path: '/v1/files', query: [], keyed: false },
  GetFile: { method: 'GET', path: '/v1/files/{file_id}', query: [], keyed: false },
  GetFileContent: { method: 'GET', path: '/v1/files/{file_id}/content', query: [], keyed: false },
  DeleteFile: { method: 'DELETE', path: '/v1/files/{file_id}', query: [], keyed: false },
  ListPromptRefs: {
    method: 'GET',
    path: '/v1/runs/{run_id}/prompt-refs',
    query: ['limit', 'cursor'],
    keyed: false,
  },
  PutPrompt: { method: 'PUT', path: '/v1/prompts/{prompt_id}', query: [], keyed: false },
  GetPrompt: { method: 'GET', path: '/v1/prompts/{prompt_id}', query: ['version'], keyed: false },
  ListPrompts: { method: 'GET', path: '/v1/prompts', query: ['limit', 'cursor'], keyed: false },
  GetRuntime: { method: 'GET', path: '/v1/sessions/{session_id}/runtime', query: [], keyed: false },
  UpdateRuntime: {
    method: 'PATCH',
    path: '/v1/sessions/{session_id}/runtime',
    query: [],
    keyed: false,
  },
  GetSessionStatus: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/status',
    query: [],
    keyed: false,
  },
  InterruptSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/interrupt',
    query: [],
    keyed: true,
  },
  AbortSession: { method: 'POST', path: '/v1/sessions/{session_id}/abort', query: [], keyed: true },
  ControlSession: {
    method: 'POST',
    path: '/v1/sessions/{session_id}/control',
    query: [],
    keyed: false,
  },
  ListProviders: { method: 'GET', path: '/v1/providers', query: ['limit', 'cursor'], keyed: false },
  GetProvider: { method: 'GET', path: '/v1/providers/{provider_id}', query: [], keyed: false },
  ValidateProvider: {
    method: 'POST',
    path: '/v1/providers/{provider_id}/validate',
    query: [],
    keyed: false,
  },
  ListSessionProviders: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/providers',
    query: ['limit', 'cursor'],
    keyed: false,
  },
  GetSessionProvider: {
    method: 'GET',
    path: '/v1/sessions/{session_id}/providers/{provider_id}',
    query: [],
    keyed: false,
  },
  CreateMemory: { method: 'POST', path: '/v1/memories', query: [], keyed: true },
  ListMemories: {
    method: 'GET',
    path: '/v1/memories',
    query: [
      'id',
      'kind',
      'user_id',
      'agent_id',
      'session_id',
      'thread_id',
      'run_id',
      'pinned',
      'source_ref_type',
      'source_ref_id',
      'min_salience',
      'since',
      'before',
      'query',
      'include_expired',
      'limit',
      'cursor',
    ],
    keyed: false,
  },
  GetMemory: { method: 'GET', path: '/v1/memories/{memory_id}', query: [], keyed: false },
  UpdateMemory: { method: 'PATCH', path: '/v1/memories/{memory_id}', query: [], keyed: false },
  ForgetMemory: { method: 'DELETE', path: '/v1/memories/{memory_id}', query: [], keyed: false },
  PinMemory: { method: 'POST', path: '/v1/memories/{memory_id}/pin', query: [], keyed: false },
  UnpinMemory: { method: 'POST', path: '/v1/memories/{memory_id}/unpin', query: [], keyed: false },
  ExpireMemories: { method: 'POST', path: '/v1/memories/expire', query: [], keyed: false },
  SweepMemories: { method: 'POST', path: '/v1/memories/sweep', query: [], keyed: false },
  ClearMemories: { method: 'POST', path: '/v1/memories/clear', query: [], keyed: false },
  AddCredits: { method: 'POST', path: '/v1/accounts/{account_id}/credits', query: [], keyed: true },
  AdjustBalance: {
    method: 'POST',
    path: '/v1/accounts/{account_id}/adjustments',
    query: [],
    keyed: true,
  },
  GetAccount: { method: 'GET', path: '/v1/accounts/{account_id}', query: [], keyed: false },
  ListLedger: {
    method: 'GET',
    path: '/v1/accounts/{account_id}/ledger',
    query: ['limit', 'cursor'],
    keyed: false,
  },
  ListUsage: {
    method: 'GET',
    path: '/v1/usage',
    query: [
      'group_by',
      'user_id',
      'agent_id',
      'model',
      'since',
      'before',
      'format',
      'limit',
      'cursor',
    ],
    keyed: false,
  },
  ListAudit: {
    method: 'GET',
    path: '/v1/audit',
    query: [
      'actor',
      'action',
      'resource',
      'session_id',
      'run_id',
      'since',
      'before',
      'order',
      'format',
      'limit',
      'cursor',
    ],
    keyed: false,
  },
  VerifyAudit: { method: 'GET', path: '/v1/audit/verify', query: [], keyed: false },
  EraseSession: { method: 'DELETE', path: '/v1/sessions/{session_id}', query: [], keyed: false },
  EraseUser: { method: 'DELETE', path: '/v1/users/{user_id}', query: [], keyed: false },
  CreateSignIn: { method: 'POST', path: '/v1/sign-ins', query: [], keyed: false },
  GetMeasures: { method: 'GET', path: '/v1/measures', query: [], keyed: false },
  PutAgent: { method: 'PUT', path: '/v1/agents/{agent_id}', query: [], keyed: false },
  GetAgent: { method: 'GET', path: '/v1/agents/{agent_id}', query: ['version'], keyed: false },
  ListAgents: { method: 'GET', path: '/v1/agents', query: ['limit', 'cursor'], keyed: false },
  CreateKey: { method: 'POST', path: '/v1/keys', query: [], keyed: false },
  ListKeys: { method: 'GET', path: '/v1/keys', query: ['tenant', 'limit', 'cursor'], keyed: false },
  RevokeKey: { method: 'DELETE', path: '/v1/keys/{key_id}', query: [], keyed: false },
  CreateToken: { method: 'POST', path: '/v1/tokens', query: [], keyed: false },
  RevokeUserTokens: {
    method: 'DELETE',
    path: '/v1/users/{user_id}/tokens',
    query: [],
    keyed: false,
  },
  GetSettings: { method: 'GET', path: '/v1/settings', query: [], keyed: false },
  UpdateSettings: { method: 'PATCH', path: '/v1/settings', query: [], keyed: false },
  CreateConsumer: { method: 'POST', path: '/v1/consumers', query: [], keyed: false },
  ListConsumers: { method: 'GET', path: '/v1/consumers', query: ['limit', 'cursor'], keyed: false },
  DeleteConsumer: {
    method: 'DELETE',
    path: '/v1/consumers/{consumer_id}',
    query: [],
    keyed: false,
  },
  CreateWebhook: { method: 'POST', path: '/v1/webhooks', query: [], keyed: false },
  ListWebhooks: { method: 'GET', path: '/v1/webhooks', query: ['limit', 'cursor'], keyed: false },
  GetWebhook: { method: 'GET', path: '/v1/webhooks/{webhook_id}', query: [], keyed: false },
  DeleteWebhook: { method: 'DELETE', path: '/v1/webhooks/{webhook_id}', query: [], keyed: false },
  ListWebhookDeliveries: {
    method: 'GET',
    path: '/v1/webhooks/{webhook_id}/deliveries',
    query: ['status', 'limit', 'cursor'],
    keyed: false,
  },
  RetryWebhookDelivery: {
    method: 'POST',
    path: '/v1/webhooks/{webhook_id}/deliveries/{delivery_id}/retry',
    query: [],
    keyed: false,
  },
} as const;
