import { z } from 'zod';
import { Citation } from './messages';
import { Usd } from './money';
import { Count, Failure, JsonObject, Time } from './primitives';
import { PromptRef } from './prompts';
import { RoutingRecord } from './routing';
import { Wait } from './tools';
import { WorkspaceRecord } from './workspaces';

export const RunStatus = z.enum([
  'pending',
  'running',
  'paused',
  'completed',
  'failed',
  'cancelled',
]);
export type RunStatus = z.infer<typeof RunStatus>;

export const CancelReason = z.enum([
  'user',
  'timeout',
  'policy',
  'approval',
  'session_ended',
  'parent',
  'interrupted',
]);
export type CancelReason = z.infer<typeof CancelReason>;

export const StopReason = z.enum([
  'end_turn',
  'max_tokens',
  'stop_sequence',
  'tool_use',
  'refusal',
  'content_filter',
  'unknown',
]);
export type StopReason = z.infer<typeof StopReason>;

export const Usage = z
  .object({
    input_tokens: Count.describe('Includes cached tokens.'),
    output_tokens: Count.describe('Includes reasoning tokens.'),
    cache_read_tokens: Count,
    cache_write_tokens: Count,
    reasoning_tokens: Count,
    cache_write_1h_tokens: Count.optional().describe('The cache writes that last an hour.'),
    web_searches: Count.optional(),
    estimated: z.boolean().describe('The provider did not report all of it.'),
  })
  .meta({ id: 'Usage' });
export type Usage = z.infer<typeof Usage>;

export const Output = z
  .object({
    text: z.string(),
    refusal: z.string().optional(),
    citations: z.array(Citation).optional(),
    json: z.unknown().optional().describe('The parsed text, for a run with `response_schema`.'),
  })
  .meta({ id: 'Output' });
export type Output = z.infer<typeof Output>;

export const RunPurpose = z
  .enum(['summary', 'title', 'memory', 'messages'])
  .describe('Set for a run that answers nobody: it makes a side call, or adds messages.');

const Feedback = z
  .object({ score: z.number(), comment: z.string().nullable(), created_at: Time })
  .meta({ id: 'Feedback' });

export const RunRecord = z.object({
  id: z.string(),
  session_id: z.string(),
  agent_id: z.string(),
  agent_version: Count,
  status: RunStatus,
  output: Output,
  usage: Usage,
  cost_usd: Usd.nullable().describe('Null if the price of any of its calls is unknown.'),
  stop_reason: StopReason.nullable(),
  error: Failure.nullable(),
  cancel_reason: CancelReason.nullable(),
  provider: z.string().nullable(),
  model: z.string().nullable(),
  routing: RoutingRecord,
  attempt: Count,
  labels: z.record(z.string(), z.string()),
  metadata: JsonObject,
  warnings: z.array(Failure),
  prompt_refs: z.array(PromptRef),
  parent_run_id: z.string().nullable(),
  child_run_ids: z.array(z.string()),
  waiting_for: z.array(Wait),
  workspace: WorkspaceRecord.nullable(),
  trace_id: z.string().nullable(),
  feedback: Feedback.nullable(),
  start_at: Time.optional(),
  purpose: RunPurpose.optional(),
  created_at: Time,
  started_at: Time.nullable(),
  updated_at: Time,
  ended_at: Time.nullable(),
});
export type RunRecord = z.infer<typeof RunRecord>;
