import { z } from 'zod';
import { RecallOptions } from './memories';
import { modelOptionFields } from './model-options';
import { Policies, Policy } from './policies';
import { Count, DurationMs, JsonObject, Name, Slug, Time, TtlMs } from './primitives';
import { PromptUse } from './prompts';
import { Capability, RoutingOptions } from './routing';
import { PermissionMode, Tools } from './tools';
import { WorkspaceOptions } from './workspaces';

export const ContinuationWindow = z.strictObject({
  max_messages: z.int().min(1).optional(),
  max_tokens_approx: z.int().min(1).optional(),
  limit: Count.optional().describe('The most earlier turns to send.'),
  after: Count.optional().describe('Only turns that began after this sequence.'),
  since: Time.optional().describe('Only turns that began at or after this time.'),
  overflow: z
    .enum(['trim', 'summarize', 'fail'])
    .optional()
    .describe("What happens past the model's window; `trim` by default."),
});
export type ContinuationWindow = z.infer<typeof ContinuationWindow>;

export const ResponseFormat = z
  .strictObject({
    name: Slug.optional(),
    description: z.string().max(65_536).optional(),
    strict: z.boolean().optional().describe('The provider holds the model to the schema.'),
    on_invalid: z
      .enum(['warn', 'retry', 'fail'])
      .optional()
      .describe('For an answer that does not match the schema; `warn` by default.'),
  })
  .meta({ id: 'ResponseFormat' });
export type ResponseFormat = z.infer<typeof ResponseFormat>;

export const runOptionFields = {
  provider: Slug.optional().describe('Pins the run to this provider.'),
  model: Name.optional().describe("A model's name. By default the provider's own."),
  model_policy: Name.optional().describe('Names a list of providers.'),
  routing: RoutingOptions.optional().describe(
    'How a provider is chosen, and how often a call is tried.',
  ),
  side_model: Name.optional().describe(
    'The provider or model policy that writes summaries, titles and learned facts.',
  ),
  required_capabilities: z
    .array(Capability)
    .max(64)
    .optional()
    .describe('Only a provider that has all of these may serve the run.'),
  optional_capabilities: z
    .array(Capability)
    .max(64)
    .optional()
    .describe('Each that the serving provider lacks is a warning.'),
  system: z.string().optional().describe("The model's instructions."),
  prompt: PromptUse.optional().describe('Rendered, and added to the system prompt.'),
  max_output_tokens: z.int().min(1).max(10_000_000).optional().describe('8,192 by default.'),
  max_thinking_tokens: Count.max(10_000_000).optional().describe('How long the model may think.'),
  ...modelOptionFields,
  response_schema: JsonObject.optional().describe('A JSON Schema for the answer.'),
  response_format: ResponseFormat.optional().describe('How `response_schema` is put to the model.'),
  prompt_cache_key: Name.optional().describe(
    "Runs with one key share a provider's cached prompt. By default those of a session do.",
  ),
  provider_options: JsonObject.optional().describe("Added to the provider's request body."),
  continuation: z
    .union([z.boolean(), z.enum(['auto', 'replay']), ContinuationWindow])
    .optional()
    .describe("How much of the session's history is sent. With false, none is."),
  tools: Tools.optional().describe("They replace the agent's and the session's."),
  max_steps: z.int().min(1).max(1000).optional().describe('Model calls; 25 by default.'),
  end_on_tool_call: z
    .boolean()
    .optional()
    .describe(
      "The run ends where it would wait for your tools. Their results are the next run's input.",
    ),
  retry_after_text: z
    .boolean()
    .optional()
    .describe("With false, a provider's failure after any text fails the run."),
  permission_mode: PermissionMode.optional().describe(
    'Which of the tools that Runnel runs need an approval.',
  ),
  policies: Policies.optional().describe(
    'Limits and rules for tools. They add to those of every other layer.',
  ),
  policy: Policy.optional().describe('One more of `policies`.'),
  workspace: WorkspaceOptions.nullish().describe("Null switches off the agent's or the session's."),
  memory: RecallOptions.optional().describe('Whether memories are recalled and learned.'),
  record_provider_traffic: z
    .boolean()
    .optional()
    .describe("Keeps each call's request and raw events."),
  timeout_ms: DurationMs.optional().describe('Time spent queued or paused is not counted.'),
  wait_timeout_ms: TtlMs.optional().describe(
    'How long an approval or a tool result is waited for.',
  ),
  on_busy: z
    .enum(['enqueue', 'reject', 'interrupt', 'steer'])
    .optional()
    .describe('What happens when the session has no free slot; `enqueue` by default.'),
};

export const RunOptions = z.strictObject(runOptionFields).meta({ id: 'RunOptions' });
export type RunOptions = z.infer<typeof RunOptions>;

export const DEFAULT_MAX_OUTPUT_TOKENS = 8192;
export const DEFAULT_MAX_STEPS = 25;

export const Agent = z
  .object({
    id: z.string(),
    version: Count,
    description: z.string().nullable(),
    options: RunOptions,
    updated_at: Time.nullable(),
  })
  .meta({ id: 'Agent' });
export type Agent = z.infer<typeof Agent>;
