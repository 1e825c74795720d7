import { z } from 'zod';
import { Usd } from './money';
import { Policies } from './policies';
import { Count, DurationMs, Name, Slug, TtlMs } from './primitives';
import { RoutingSettings } from './routing';
import { StoreSettings } from './stores';

import { Headers, HeaderValue, HttpUrl, Positive, ProviderConfig } from './provider-config';

export const McpServerConfig = z
  .strictObject({
    command: z.string().optional(),
    args: z.array(z.string()).optional(),
    env: z.record(z.string(), z.string()).optional(),
    cwd: z.string().optional(),
    url: HttpUrl.optional(),
    headers: Headers.optional(),
    tenants: z.array(Slug).optional(),
    timeout_ms: DurationMs.default(600_000),
  })
  .refine(({ command, url }) => !command !== !url, 'needs either "command" or "url"');
export type McpServerConfig = z.infer<typeof McpServerConfig>;

const WorkspaceRoot = z.union([
  z.string(),
  z.strictObject({ path: z.string(), tenants: z.array(Slug) }),
]);

const Workspaces = z.strictObject({
  roots: z
    .array(WorkspaceRoot)
    .default([])
    .describe(
      'A workspace must lie under one of these. `{path, tenants}` is for those tenants alone.',
    ),
  off_limits: z
    .array(z.string())
    .default([])
    .describe(
      'No workspace may hold or lie in one of these. The data folder and this file always count.',
    ),
  ignore: z
    .array(z.string())
    .default(['node_modules'])
    .describe('Folder names that are neither snapshotted nor written to.'),
  max_files: Positive.default(100_000).describe('The most that a snapshot takes in.'),
  max_bytes: Positive.default(2 ** 31).describe('The same, in bytes.'),
  shell: z
    .strictObject({
      enabled: z.boolean().default(false).describe('Offers the `shell` tool.'),
      sandbox: z.boolean().default(true).describe('Runs it under bubblewrap, without a network.'),
      timeout_ms: DurationMs.default(120_000).describe('The longest that a command runs.'),
      max_output_bytes: Positive.default(65_536).describe('The most output that is kept.'),
    })
    .prefault({}),
});

const Allowed = z.union([z.boolean(), z.array(Slug)]).default(true);

const Features = z.strictObject({
  memory: Allowed.describe('Allows memory: for all tenants, none, or a list.'),
  workspaces: Allowed.describe('The same for workspaces.'),
  mcp: Allowed.describe('The same for MCP tools.'),
  own_provider_keys: Allowed.describe("The same for a session's own provider keys."),
});
export type Feature = keyof z.infer<typeof Features>;

const Timeouts = z.strictObject({
  first_token_ms: DurationMs.default(120_000).describe("The wait for a provider's first output."),
  idle_ms: DurationMs.default(120_000).describe('The longest silence after that.'),
  run_ms: DurationMs.default(3_600_000).describe('For a run without its own `timeout_ms`.'),
});

const A_TENTH = "By default a tenth of the tenant's limit, and at least 10.";

const Limits = z.strictObject({
  body_bytes: Positive.default(16 * 1024 * 1024).describe('The largest request.'),
  json_depth: Positive.max(1000).default(64).describe('The deepest nesting in a request.'),
  json_values: Positive.default(200_000).describe('The most fields and list items in a request.'),
  json_fields: Positive.default(20_000).describe(
    'The most fields in a request, not counting objects that repeat the field names of an earlier one.',
  ),
  json_escapes: Positive.default(3_000_000).describe(
    'The most characters in a request that JSON writes with a backslash.',
  ),
  metadata_bytes: Positive.default(2 * 1024 * 1024).describe(
    'The largest `metadata`, `labels` or `provider_config`, also after a patch.',
  ),
  metadata_values: Positive.default(20_000).describe(
    'The most fields and list items in one of those, a `context` or `provider_options`.',
  ),
  session_bytes: Positive.default(64 * 1024 * 1024).describe(
    'A session with more than this takes only small commands, and cannot be forked whole.',
  ),
  commands_per_second: Positive.default(1000).describe('For each key or user, on each replica.'),
  running_runs: Positive.default(10_000).describe('Pending and running runs of a tenant.'),
  running_runs_per_user: Positive.optional().describe(
    `Those that one user's tokens started. ${A_TENTH}`,
  ),
  open_streams: Positive.default(50_000).describe('For each tenant, on each replica.'),
  open_streams_per_user: Positive.optional().describe(`Those of one user. ${A_TENTH}`),
  live_sessions: Positive.optional().describe('Sessions of a tenant that have not ended.'),
  live_sessions_per_user: Positive.optional().describe(
    `Those that one user's tokens made. ${A_TENTH}`,
  ),
  child_depth: Positive.max(64).default(5).describe('Levels of child runs.'),
  live_children: Positive.default(100).describe('Child runs of a session that have not ended.'),
  tool_output_bytes: Positive.default(4 * 1024 * 1024).describe(
    'What a tool that Runnel runs may give.',
  ),
  file_bytes: Positive.default(20 * 1024 * 1024).describe(
    'The largest upload, and all the uploads that one request names.',
  ),
  files_per_user: Positive.default(1000).describe(
    "Past this many uploads, a user's tokens can add none.",
  ),
  answer_bytes: Positive.default(64 * 1024 * 1024).describe("A provider's raw stream."),
});

const Executor = z.strictObject({
  lease_ms: DurationMs.min(300).default(3000).describe('Silence after which a run is taken over.'),
  max_crashes: Positive.default(3).describe('A run fails once it has lost this many executors.'),
  max_runs: Positive.default(10_000).describe('Runs that one executor holds at once.'),
  checkpoint_ms: DurationMs.default(10_000).describe("How often a long answer's text is logged."),
  cancel_grace_ms: DurationMs.default(1500).describe('How long a cancel waits for the executor.'),
  drain_ms: Count.default(5000).describe('On SIGTERM, the time to finish before handing over.'),
});

const Streams = z.strictObject({
  heartbeat_ms: DurationMs.default(10_000).describe('How often a viewer gets a heartbeat.'),
  buffer_bytes: Positive.default(1024 * 1024).describe('How far a viewer may fall behind.'),
  token_ttl_ms: DurationMs.default(7 * 86_400_000).describe('How long a stream URL works.'),
});

const IdentityProvider = z
  .strictObject({
    issuer: z.string().min(1),
    audience: z.string().min(1),
    jwks_url: HttpUrl.optional(),
    public_key: z.string().optional(),
    tenant: Slug,
    user_claim: z.string().min(1).default('sub'),
    agents: z.array(Name).optional(),
    models: z.array(Name).optional(),
  })
  .refine(
    ({ jwks_url, public_key }) => !jwks_url !== !public_key,
    'needs either "jwks_url" or "public_key"',
  );
export type IdentityProvider = z.infer<typeof IdentityProvider>;

const Webhooks = z.strictObject({
  timeout_ms: DurationMs.max(120_000)
    .default(15_000)
    .describe('How long an endpoint has to answer an event.'),
  retry_ms: DurationMs.default(5000).describe(
    'The first pause after a failure. It doubles, up to an hour.',
  ),
  retry_for_ms: DurationMs.default(86_400_000).describe('How long an event is tried.'),
  keep_ms: TtlMs.default(30 * 86_400_000).describe('How long an ended delivery stays listed.'),
  tool_timeout_ms: DurationMs.max(300_000)
    .default(60_000)
    .describe("How long an endpoint has to answer a tool's call."),
});

export const Config = z.strictObject({
  providers: z.record(Slug, ProviderConfig).default({}).describe('In order of preference.'),
  routing: RoutingSettings.prefault({}),
  model_policies: z
    .record(Name, z.array(Slug).min(1))
    .default({})
    .describe('Named lists of providers.'),
  side_model: Name.optional().describe(
    'The provider or model policy that writes summaries, titles and learned facts.',
  ),
  allowed_base_urls: z
    .array(HttpUrl)
    .default([])
    .describe("Where a session's own `base_url` may point."),
  policies: Policies.default([]).describe("For every run. A tenant's own are added to these."),
  mcp_servers: z
    .record(Slug, McpServerConfig)
    .default({})
    .describe('The servers that runs may name.'),
  workspaces: Workspaces.prefault({}),
  extensions: z
    .string()
    .optional()
    .describe(
      'A module whose default export holds your own `tools`, `models`, `authenticate` and `storeAdapters`.',
    ),
  stores: StoreSettings.default({}).describe(
    'An adapter for each domain that should not use JetStream.',
  ),
  gateway_url: HttpUrl.optional().describe('The base of stream URLs; else the address called.'),
  jaeger_url: HttpUrl.optional().describe(
    "Jaeger's page, which the console links a run's trace to.",
  ),
  log_level: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('The least level that is logged.'),
  telemetry_enabled: z.boolean().default(true).describe("Whether a tenant's spans are exported."),
  audit_logging_enabled: z.boolean().default(true).describe('Whether a tenant is audited.'),
  record_provider_traffic: z
    .boolean()
    .default(false)
    .describe("Keeps each model call's request and raw events."),
  cancel_on_disconnect: z
    .boolean()
    .optional()
    .describe(
      "Whether hanging up stops a call in OpenAI's protocols. Left out, only for Chat Completions.",
    ),
  retention_ms: TtlMs.optional().describe('A session is erased this long after its end.'),
  retention_idle_ms: TtlMs.optional().describe(
    'A session is erased this long after its last event, ended or not.',
  ),
  sweep_ms: DurationMs.default(1000).describe(
    'How often purges, expiry, retention and holds are looked at.',
  ),
  features: Features.prefault({}),
  memory: z
    .strictObject({
      keep_expired_ms: Count.default(3_600_000).describe(
        'How long an expired memory stays before it is swept.',
      ),
    })
    .prefault({}),
  billing: z
    .strictObject({
      hold_ttl_ms: DurationMs.default(600_000).describe(
        'How long a hold stands that no executor has confirmed.',
      ),
      require_credit: z
        .boolean()
        .default(false)
        .describe("Refuses a user's run until the account has credit."),
      starting_credit_usd: Usd.optional().describe('Granted once to each new user.'),
      charge_own_keys: z
        .boolean()
        .default(true)
        .describe("With false, a call on a session's own provider key is metered and not debited."),
    })
    .prefault({}),
  embeddings: z
    .strictObject({
      base_url: HttpUrl,
      api_key: HeaderValue.optional(),
      model: Name,
      timeout_ms: DurationMs.default(1000).describe(
        "How long a search waits for its query's vector.",
      ),
      min_similarity: z
        .number()
        .min(0)
        .max(1)
        .default(0.3)
        .describe('A memory with a lower cosine does not match by meaning.'),
    })
    .optional()
    .describe('An OpenAI-compatible server, by whose vectors memories are also found.'),
  auth: z
    .strictObject({
      jwt: z
        .array(IdentityProvider)
        .default([])
        .describe('Identity providers whose tokens count as strict user tokens.'),
    })
    .prefault({}),
  allowed_webhook_urls: z
    .array(HttpUrl)
    .default([])
    .describe("A webhook's URL must be at or under one of these."),
  webhooks: Webhooks.prefault({}),
  user_tokens: z
    .strictObject({ strict: z.boolean().default(false).describe('Makes every user token strict.') })
    .prefault({}),
  database: z
    .strictObject({
      schema_prefix: z
        .string()
        .regex(
          /^((?!pg_)[a-z_][a-z\d_]{0,39})?$/,
          'must be up to 40 small letters, digits or "_", and start with neither a digit nor "pg_"',
        )
        .default('')
        .describe("Goes before the names of Runnel's schemas, such as `runnel_`."),
    })
    .prefault({}),
  cors: z
    .strictObject({
      origins: z.array(z.string()).default([]).describe('Origins that browsers may call from.'),
    })
    .prefault({}),
  timeouts: Timeouts.prefault({}),
  limits: Limits.prefault({}),
  executor: Executor.prefault({}),
  streams: Streams.prefault({}),
  log: z
    .strictObject({
      replicas: Positive.max(5).default(1).describe('Copies of the log, when it is first made.'),
      flush: z.boolean().default(true).describe('The embedded NATS flushes every append.'),
      cache_bytes: Positive.default(64 * 1024 * 1024).describe(
        'Events that a process caches. The default holds about 500 chats of twenty short turns.',
      ),
      tenant_cache_bytes: Positive.default(256 * 1024 * 1024).describe(
        "The same for tenants' agents and prompts.",
      ),
      max_bytes: Positive.optional().describe(
        'Caps the log, with its large values and files. New work gets 507 from 90%.',
      ),
      queue_consumers: z
        .boolean()
        .default(false)
        .describe('Gives every new outside consumer a queue of its own.'),
    })
    .prefault({}),
});
export type Config = z.infer<typeof Config>;

/** How much of a tenant's quota one user may take. */
export function limitPerUser(
  limits: Config['limits'],
  quota: 'running_runs' | 'live_sessions' | 'open_streams',
): number | undefined {
  const whole = limits[quota];
  return limits[`${quota}_per_user`] ?? (whole && Math.max(10, Math.floor(whole / 10)));
}

/** Settings as a file or a program gives them, without their defaults. */
export type ConfigInput = z.input<typeof Config>;

type Patch<Value> =
  Value extends Record<string, unknown>
    ? { [Key in keyof Value]?: Patch<Value[Key]> | null }
    : Value;
export type ConfigPatch = Patch<Config>;
