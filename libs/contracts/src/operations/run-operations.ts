import { z } from 'zod';
import { Purpose } from '../billing';
import { Envelope } from '../events/envelope';
import { Input, InputMessage, Message, Part } from '../messages';
import { Usd } from '../money';
import {
  Count,
  Failure,
  JsonObject,
  Labels,
  Name,
  pageOf,
  pageQuery,
  Time,
  WaitMs,
} from '../primitives';
import { runOptionFields } from '../run-options';
import { RunRecord, RunStatus, StopReason, Usage } from '../runs';
import { NewSession } from '../sessions';
import { operation } from './operation';

export const RunView = RunRecord.extend({
  stream_url: z.string().describe('Holds a token that is good for this run alone.'),
  blocked_by: z
    .array(z.string())
    .describe('The first 100 runs that a pending run waits behind, the foremost first.'),
  events: z.array(Envelope).optional(),
}).meta({ id: 'Run' });
export type RunView = z.infer<typeof RunView>;

export const ModelCall = z
  .object({
    attempt: Count,
    step: Count,
    purpose: Purpose.optional(),
    provider: z.string().nullable(),
    model: z.string().nullable(),
    status: z.enum(['completed', 'failed', 'stopped']),
    error: Failure.optional(),
    stop_reason: StopReason.nullish(),
    usage: Usage.optional(),
    cost_usd: Usd.optional(),
    ended_at: Time,
    request: JsonObject.optional().describe('The body that was sent, if it was recorded.'),
    events: z
      .array(z.unknown())
      .optional()
      .describe("The provider's raw events, or its error, likewise."),
    truncated: z.boolean().optional().describe('The record was too large to keep whole.'),
  })
  .meta({ id: 'ModelCall' });
export type ModelCall = z.infer<typeof ModelCall>;

const RebuiltPrompt = z
  .object({
    system: z.string(),
    messages: z.array(
      Message.pick({ role: true, content: true })
        .extend({ added: z.enum(['summary', 'recalled']).optional() })
        .meta({ id: 'PromptMessage' }),
    ),
    tools: z.array(z.string()).describe('The names of the tools, or of their sources.'),
    trimmed: z.boolean().describe('Older messages were left out, and no summary stands for them.'),
  })
  .meta({ id: 'RebuiltPrompt' });
export type RebuiltPrompt = z.infer<typeof RebuiltPrompt>;

const include = z.array(z.enum(['events'])).optional();

const newRun = {
  input: Input.optional().describe('Left out, the rendered `prompt` is the input.'),
  ...runOptionFields,
  parent_run_id: z.string().max(1024).optional(),
  agent_id: Name.optional().describe("A child run's own agent."),
  replaces: z
    .string()
    .max(1024)
    .optional()
    .describe('That run and all later turns leave the history, as when an answer is regenerated.'),
  labels: Labels.optional(),
  metadata: JsonObject.optional(),
  start: z.boolean().optional().describe('With false, the run waits for `execute`.'),
  start_at: Time.optional().describe('The run joins the queue at this time.'),
  wait_ms: WaitMs.optional(),
  include,
};
export type NewRun = z.infer<z.ZodObject<typeof newRun>>;

const target = { run_id: z.string() };
const read = { method: 'GET', scope: 'read' } as const;
const change = {
  method: 'POST',
  scope: 'write',
  keyed: true,
  output: RunView,
} as const;
const byStatus = { status: z.array(RunStatus).optional(), ...pageQuery };

export const RUN_OPERATIONS = {
  StartRun: operation({
    ...change,
    summary: 'Start a run in a session.',
    path: '/v1/sessions/{session_id}/runs',
    statuses: [202],
    input: { session_id: z.string(), ...newRun },
  }),
  RunOnce: operation({
    ...change,
    summary: 'Create a session, run once, and end the session with the run.',
    path: '/v1/runs',
    statuses: [202],
    input: { session: NewSession.optional(), ...newRun },
  }),
  CompactSession: operation({
    ...change,
    summary:
      'Summarize the conversation now, in a run of its own, and wait for that (60 s at most, by default).',
    path: '/v1/sessions/{session_id}/compact',
    input: {
      session_id: z.string(),
      side_model: runOptionFields.side_model,
      wait_ms: WaitMs.optional(),
    },
  }),
  AddMessages: operation({
    ...change,
    summary: "Add messages to an idle session's history, in a run that calls no model.",
    path: '/v1/sessions/{session_id}/messages',
    input: { session_id: z.string(), messages: z.array(InputMessage).max(10_000) },
  }),
  GetRun: operation({
    ...read,
    summary: 'Get a run. With `wait_ms`, wait until it ends or pauses.',
    path: '/v1/runs/{run_id}',
    input: {
      ...target,
      include,
      wait_ms: WaitMs.optional(),
    },
    output: RunView,
  }),
  ListRuns: operation({
    ...read,
    summary: "List a session's runs, oldest first.",
    path: '/v1/sessions/{session_id}/runs',
    input: { session_id: z.string(), ...byStatus },
    output: pageOf(RunView),
  }),
  ListCalls: operation({
    ...read,
    summary: "List a run's model calls, with their raw records if those were kept.",
    path: '/v1/runs/{run_id}/calls',
    input: { ...target, ...pageQuery },
    output: pageOf(ModelCall),
  }),
  GetCall: operation({
    ...read,
    summary: "Get a model call's answer, and its prompt as rebuilt from the log.",
    path: '/v1/runs/{run_id}/calls/{index}',
    input: { ...target, index: Count.describe('Its place in the list of calls, from 0.') },
    output: z.object({
      prompt: RebuiltPrompt.optional().describe('A side call has none.'),
      answer: z.array(Part),
    }),
  }),
  ListAllRuns: operation({
    ...read,
    summary: 'List the runs of all sessions, newest first.',
    path: '/v1/runs',
    input: {
      ...byStatus,
      user_id: Name.optional(),
      agent_id: Name.optional(),
      label: z
        .array(z.string().max(2048))
        .max(16)
        .optional()
        .describe('Runs that have all of these, each as `name=value` or `name`.'),
      feedback: z.enum(['positive', 'negative', 'any', 'none']).optional(),
      waiting: z
        .boolean()
        .optional()
        .describe("Whether it waits for an approval or a tool's result."),
    },
    output: pageOf(RunView),
  }),
  UpdateRun: operation({
    ...change,
    summary: 'Change labels and metadata. Both merge by key; null clears.',
    method: 'PATCH',
    path: '/v1/runs/{run_id}',
    input: {
      ...target,
      labels: z.record(Name, Labels.valueType.nullable()).nullish(),
      metadata: JsonObject.nullish(),
    },
  }),
  GiveFeedback: operation({
    ...change,
    summary: 'Rate a run, in place of any earlier rating.',
    path: '/v1/runs/{run_id}/feedback',
    input: {
      ...target,
      score: z.number().min(-1).max(1),
      comment: z.string().max(10_000).optional(),
    },
  }),
  ExecuteRun: operation({
    ...change,
    summary: 'Queue a run that was made with `start: false`, or ahead of its `start_at`.',
    path: '/v1/runs/{run_id}/execute',
    input: { ...target, wait_ms: WaitMs.optional() },
  }),
  PauseRun: operation({
    ...change,
    summary: 'Hold a running run once its current model call ends.',
    path: '/v1/runs/{run_id}/pause',
    input: target,
  }),
  ResumeRun: operation({
    ...change,
    summary: 'Resume a paused run, with further messages if given.',
    path: '/v1/runs/{run_id}/resume',
    input: { ...target, messages: Input.optional(), wait_ms: WaitMs.optional() },
  }),
  CancelRun: operation({
    ...change,
    summary: 'Cancel a run, and answer with the ended run.',
    path: '/v1/runs/{run_id}/cancel',
    input: target,
  }),
};
