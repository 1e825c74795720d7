import { z } from 'zod';
import { Payer } from '../billing';
import { Repair } from '../conversation';
import { OPTIONS_VIEW, publicFailure, REROUTE_VIEW, shown, viewOf } from '../end-user-view';
import { Part, Piece, Utterance } from '../messages';
import { Price, Usd } from '../money';
import { Count, Failure, JsonObject, Time } from '../primitives';
import { PromptRef } from '../prompts';
import { ModelHome, Reroute } from '../routing';
import { RunOptions } from '../run-options';
import { CancelReason, Output, RunPurpose, StopReason, Usage } from '../runs';
import { Wait } from '../tools';
import { defineEvent } from './definition';

const nothing = z.object({});
const annotations = { labels: z.record(z.string(), z.string()), metadata: JsonObject };
const totals = {
  usage: Usage,
  cost_usd: Usd.nullable(),
  account_id: z.string(),
  user_id: z.string().optional(),
  parent_run_id: z.string().optional(),
  purpose: RunPurpose.optional(),
};
const target = {
  model: z.string().nullable(),
  price: Price.optional(),
  in_place_of: ModelHome.optional().describe(
    'The model that was named, if this provider uses its own.',
  ),
};

const TOTALS_VIEW = shown('usage', 'cost_usd', 'account_id', 'user_id', 'parent_run_id', 'purpose');
const CHARGE_VIEW = shown('usage', 'price', 'cost_usd', 'payer');
const TARGET_VIEW = shown('model', 'price', 'in_place_of');

export const LIFECYCLE_EVENTS = {
  'run.requested': defineEvent({
    data: z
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
        start_at: Time.optional().describe('It joins the queue then.'),
        ...annotations,
        parent_run_id: z.string().optional(),
        replaces: z.string().optional().describe('That run and all later turns leave the history.'),
        call_id: z.string().optional().describe("The parent's tool call that this run answers."),
        prompt: PromptRef.extend({ text: z.string() }).optional(),
        compacts: z.boolean().optional().describe('The run only summarizes the conversation.'),
        titles: z
          .boolean()
          .optional()
          .describe('With `compacts`: it writes a title, and no summary.'),
        learns: z
          .boolean()
          .optional()
          .describe(
            "With `compacts`: it draws memories from its parent's turn, and writes no summary.",
          ),
        retitles: z
          .boolean()
          .optional()
          .describe('It replaces the turn that the first words came from.'),
        records: z.boolean().optional().describe('The run only adds its input to the history.'),
        client: JsonObject.optional().describe(
          "What another client's protocol needs to show the run again.",
        ),
        warnings: z.array(Failure).optional(),
      })
      .describe("A run was accepted, with its agent's, session's and own options merged."),
    dispatches: true,
    billed: false,
    visibility: {
      ...shown('input', 'own', 'agent_id', 'agent_version', 'start', 'labels', 'metadata'),
      ...shown('parent_run_id', 'replaces', 'call_id', 'compacts', 'records', 'warnings'),
      ...shown('start_at', 'titles', 'learns', 'retitles'),
      options: (options) => viewOf(OPTIONS_VIEW, options),
    },
  }),
  'run.queued': defineEvent({
    data: nothing.describe('A run made with `start: false` or `start_at` joined the queue.'),
    dispatches: true,
    billed: false,
    visibility: 'none',
  }),
  'run.started': defineEvent({
    data: z
      .object({
        provider: z.string().nullable(),
        ...target,
        delivery: Count.describe('How often the work had been delivered. A later delivery wins.'),
      })
      .describe('An executor took the run: at first, after a resume, or from another executor.'),
    dispatches: false,
    billed: false,
    visibility: { ...TARGET_VIEW, ...shown('provider', 'delivery') },
  }),
  'run.rerouted': defineEvent({
    data: z
      .object({
        ...Reroute.shape,
        ...target,
        free: z.boolean().optional().describe('The failure uses up none of `max_attempts`.'),
        repair: Repair.optional().describe('What the next call changes in the prompt.'),
      })
      .describe('The next model call goes elsewhere, or is a retry.'),
    dispatches: false,
    billed: false,
    visibility: { ...TARGET_VIEW, ...REROUTE_VIEW, ...shown('free', 'repair') },
  }),
  'run.released': defineEvent({
    data: nothing.describe('Its executor let go between steps, as it or the session is stopping.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'run.paused': defineEvent({
    data: z
      .object({ waiting_for: z.array(Wait).optional() })
      .describe('It waits for answers; or, paused by its caller, holds once its step ends.'),
    dispatches: false,
    billed: false,
    visibility: shown('waiting_for'),
  }),
  'run.resumed': defineEvent({
    data: z.object({ input: z.array(Utterance) }).describe('The run goes on.'),
    dispatches: true,
    billed: false,
    visibility: shown('input'),
  }),
  'run.steered': defineEvent({
    data: z
      .object({
        input: z.array(Utterance),
        request_id: z.string().describe('The id that a run of its own would have had.'),
      })
      .describe("Further input, for the run's next model call."),
    dispatches: false,
    billed: false,
    visibility: shown('input', 'request_id'),
  }),
  'run.input_taken': defineEvent({
    data: nothing.describe(
      'Input that came while a model call was being prepared goes into that call.',
    ),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'run.updated': defineEvent({
    data: z.object(annotations).describe('Its labels and metadata as they now stand.'),
    dispatches: false,
    billed: false,
    visibility: shown('labels', 'metadata'),
  }),
  'run.rated': defineEvent({
    data: z
      .object({ score: z.number(), comment: z.string().optional() })
      .describe('It got feedback, in place of any before.'),
    dispatches: false,
    billed: false,
    visibility: shown('score', 'comment'),
  }),
  'run.cancelling': defineEvent({
    data: z.object({ reason: CancelReason }).describe('Its executor is asked to stop.'),
    dispatches: true,
    billed: false,
    visibility: shown('reason'),
  }),
  'run.failing': defineEvent({
    data: z.object({ error: Failure }).describe('It will fail once its workspace is dealt with.'),
    dispatches: false,
    billed: false,
    visibility: { error: publicFailure },
  }),
  'run.completed': defineEvent({
    data: z
      .object({ output: Output, stop_reason: StopReason, ...totals })
      .describe('It ended with an answer.'),
    dispatches: true,
    billed: true,
    visibility: { ...TOTALS_VIEW, ...shown('output', 'stop_reason') },
  }),
  'run.failed': defineEvent({
    data: z.object({ error: Failure, ...totals }).describe('It ended with an error.'),
    dispatches: true,
    billed: true,
    visibility: { ...TOTALS_VIEW, error: publicFailure },
  }),
  'run.cancelled': defineEvent({
    data: z.object({ reason: CancelReason, output: Output, ...totals }).describe('It was stopped.'),
    dispatches: true,
    billed: true,
    visibility: { ...TOTALS_VIEW, ...shown('reason', 'output') },
  }),
} as const;

const charge = { price: Price.optional(), cost_usd: Usd.optional(), payer: Payer.optional() };

export const MESSAGE_EVENTS = {
  'message.checkpointed': defineEvent({
    data: z
      .object({ message_id: z.string(), pieces: z.array(Piece) })
      .describe('The new text of a long answer.'),
    dispatches: false,
    billed: false,
    visibility: shown('message_id', 'pieces'),
  }),
  'message.completed': defineEvent({
    data: z
      .object({
        message_id: z.string(),
        content: z.array(Part),
        partial: z.boolean(),
        usage: Usage,
        ...charge,
        stop_reason: StopReason.nullable(),
        uses_tools: z
          .boolean()
          .optional()
          .describe('Its tool calls are to be answered in this run.'),
        pauses: z
          .boolean()
          .optional()
          .describe('A hosted tool has paused the answer, and the next call goes on with it.'),
        continues: z.boolean().optional().describe('It is the rest of such an answer.'),
        raw_stop_reason: z.string().optional(),
        raw_usage: JsonObject.optional(),
        response_id: z.string().optional(),
        issuer: z.string().optional(),
        first_token_at: Time.optional(),
        last_token_at: Time.optional(),
        warnings: z.array(Failure).optional(),
      })
      .describe("One model call's answer, whole or cut short by a cancel."),
    dispatches: false,
    billed: true,
    visibility: {
      ...CHARGE_VIEW,
      ...shown('message_id', 'content', 'partial', 'stop_reason', 'uses_tools', 'raw_stop_reason'),
      ...shown(
        'raw_usage',
        'response_id',
        'issuer',
        'first_token_at',
        'last_token_at',
        'pauses',
        'continues',
      ),
      warnings: (warnings) => warnings.map(publicFailure),
    },
  }),
  'message.discarded': defineEvent({
    data: z
      .object({
        message_id: z.string(),
        reason: z.enum([
          'provider_failed',
          'executor_lost',
          'executor_stopped',
          'superseded',
          'invalid_output',
        ]),
        usage: Usage.optional(),
        ...charge,
      })
      .describe('Viewers drop the text of this message.'),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, ...shown('message_id', 'reason') },
  }),
} as const;

export const MessageDelta = Piece.extend({ message_id: z.string() }).describe(
  'New text of a message. It is live only, and has no sequence.',
);
