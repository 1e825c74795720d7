import { z } from 'zod';
import { Payer } from '../billing';
import { Part, Piece, Utterance } from '../messages';
import { Price, Usd } from '../money';
import { Count, Failure, JsonObject, Time } from '../primitives';
import { PromptRef } from '../prompts';
import { ModelHome, Reroute } from '../routing';
import { RunOptions } from '../run-options';
import { CancelReason, Output, StopReason, Usage } from '../runs';
import { Wait } from '../tools';

const nothing = z.object({});
const annotations = { labels: z.record(z.string(), z.string()), metadata: JsonObject };
const totals = { usage: Usage, cost_usd: Usd.nullable(), account_id: z.string() };
const target = {
  model: z.string().nullable(),
  price: Price.optional(),
  in_place_of: ModelHome.optional().describe(
    'The model that was named, if this provider uses its own.',
  ),
};

export const LIFECYCLE_EVENTS = {
  'run.requested': z
    .object({
      input: z.array(Utterance),
      options: RunOptions,
      own: z.array(z.string()).optional().describe('The options that the request itself set.'),
      user_system: z
        .string()
        .optional()
        .describe("A user token's instructions, which follow those of a key."),
      agent_id: z.string(),
      agent_version: Count,
      start: z.boolean(),
      ...annotations,
      parent_run_id: z.string().optional(),
      replaces: z.string().optional().describe('That run and all later turns leave the history.'),
      call_id: z.string().optional().describe("The parent's tool call that this run answers."),
      prompt: PromptRef.extend({ text: z.string() }).optional(),
      warnings: z.array(Failure).optional(),
    })
    .describe("A run was accepted, with its agent's, session's and own options merged."),
  'run.queued': nothing.describe('A run made with `start: false` joined the queue.'),
  'run.started': z
    .object({
      provider: z.string().nullable(),
      ...target,
      delivery: Count.describe('How often the work had been delivered. A later delivery wins.'),
    })
    .describe('An executor took the run: at first, after a resume, or from another executor.'),
  'run.rerouted': z
    .object({ ...Reroute.shape, ...target })
    .describe('The next model call goes elsewhere, or is a retry.'),
  'run.released': nothing.describe(
    'Its executor let go between steps, as it or the session is stopping.',
  ),
  'run.paused': z
    .object({ waiting_for: z.array(Wait).optional() })
    .describe('It waits for answers; or, paused by its caller, holds once its step ends.'),
  'run.resumed': z.object({ input: z.array(Utterance) }).describe('The run goes on.'),
  'run.updated': z.object(annotations).describe('Its labels and metadata as they now stand.'),
  'run.cancelling': z.object({ reason: CancelReason }).describe('Its executor is asked to stop.'),
  'run.failing': z
    .object({ error: Failure })
    .describe('It will fail once its workspace is dealt with.'),
  'run.completed': z
    .object({ output: Output, stop_reason: StopReason, ...totals })
    .describe('It ended with an answer.'),
  'run.failed': z.object({ error: Failure, ...totals }).describe('It ended with an error.'),
  'run.cancelled': z
    .object({ reason: CancelReason, output: Output, ...totals })
    .describe('It was stopped.'),
} as const;

const charge = { price: Price.optional(), cost_usd: Usd.optional(), payer: Payer.optional() };

export const MESSAGE_EVENTS = {
  'message.checkpointed': z
    .object({ message_id: z.string(), pieces: z.array(Piece) })
    .describe('The new text of a long answer.'),
  'message.completed': z
    .object({
      message_id: z.string(),
      content: z.array(Part),
      partial: z.boolean(),
      usage: Usage,
      ...charge,
      stop_reason: StopReason.nullable(),
      uses_tools: z.boolean().optional().describe('Its tool calls are to be answered in this run.'),
      raw_stop_reason: z.string().optional(),
      raw_usage: JsonObject.optional(),
      response_id: z.string().optional(),
      issuer: z.string().optional(),
      first_token_at: Time.optional(),
      last_token_at: Time.optional(),
    })
    .describe("One model call's answer, whole or cut short by a cancel."),
  'message.discarded': z
    .object({
      message_id: z.string(),
      reason: z.enum(['provider_failed', 'executor_lost', 'executor_stopped', 'superseded']),
      usage: Usage.optional(),
      ...charge,
    })
    .describe('Viewers drop the text of this message.'),
} as const;

export const MessageDelta = Piece.extend({ message_id: z.string() }).describe(
  'New text of a message. It is live only, and has no sequence.',
);
