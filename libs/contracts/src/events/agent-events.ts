import { z } from 'zod';
import { PolicyAction } from '../policies';
import { Answerer, Failure, JsonObject } from '../primitives';
import { PromptRef } from '../prompts';
import { ToolRunner } from '../tools';
import { WorkspaceDiff, WorkspaceStrategy } from '../workspaces';

const call = { call_id: z.string(), name: z.string() };
const decision = z.object({ ...call, reason: z.string().optional() });

export const AGENT_EVENTS = {
  'tool.started': z
    .object({
      ...call,
      input: JsonObject,
      runner: ToolRunner,
      repeatable: z.boolean().describe('It may be run again after a crash.'),
      answered_by: Answerer.optional(),
    })
    .describe('A tool is about to run, or waits for the caller to run it.'),
  'tool.completed': z.object({ ...call, output: z.unknown() }).describe('A tool gave its result.'),
  'tool.failed': z
    .object({ ...call, error: Failure })
    .describe('A tool failed, or was not run. The model is told.'),
  'approval.requested': z
    .object({
      ...call,
      input: JsonObject,
      policy_name: z.string().optional(),
      violation_kind: z.string().optional(),
      external: z
        .boolean()
        .optional()
        .describe('The run is cancelled, and an orchestrator decides.'),
    })
    .describe('A call, or a run that is over a limit, waits for a decision.'),
  'approval.granted': decision.describe('It may go on.'),
  'approval.denied': decision.describe('It never will.'),
  'policy.violated': z
    .object({
      key: z.string().describe('Each is recorded once.'),
      policy_name: z.string(),
      kind: z.string().describe("The limit's name, `deny_tools` or `allow_tools`."),
      action: PolicyAction,
      approver: Answerer.optional(),
      message: z.string(),
      call_id: z.string().optional(),
    })
    .describe('A rule was broken.'),
  'prompt.rendered': z
    .object(PromptRef.shape)
    .describe("A prompt became part of the run's system prompt."),
  'memory.requested': z
    .object({})
    .describe('The run asks the memory service for its best matches.'),
  'memory.recalled': z
    .object({ memory_ids: z.array(z.string()), timed_out: z.boolean().optional() })
    .describe('The memories that the model is shown; or none, if the budget ran out first.'),
  'workspace.snapshotted': z
    .object({
      path: z.string(),
      strategy: WorkspaceStrategy,
      phase: z.enum(['before', 'after']),
      manifest_ref: z.string(),
      tree: z.string().optional(),
      git_folder: z.string().optional(),
    })
    .describe("A workspace's state was recorded."),
  'workspace.diffed': z
    .object({ diff: WorkspaceDiff.nullable(), error: z.string().optional() })
    .describe('What the run changed, before any rollback.'),
  'workspace.restored': z
    .object({ error: z.string().optional() })
    .describe('The workspace was rolled back, unless there is an error.'),
} as const;
