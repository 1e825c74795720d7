import { z } from 'zod';
import { shown } from '../end-user-view';
import { PassageRef } from '../memories';
import { Part } from '../messages';
import { PolicyAction } from '../policies';
import { Answerer, Count, Failure, JsonObject } from '../primitives';
import { PromptRef } from '../prompts';
import { ToolRunner } from '../tools';
import { WorkspaceDiff, WorkspaceStrategy } from '../workspaces';
import { defineEvent } from './definition';

const call = { call_id: z.string(), name: z.string() };
const decision = z.object({ ...call, reason: z.string().optional() });

const CALL_VIEW = shown('call_id', 'name');

export const AGENT_EVENTS = {
  'tool.started': defineEvent({
    data: z
      .object({
        ...call,
        input: JsonObject,
        runner: ToolRunner,
        repeatable: z.boolean().describe('It may be run again after a crash.'),
        answered_by: Answerer.optional(),
      })
      .describe('A tool is about to run, or waits for the caller to run it.'),
    dispatches: false,
    billed: false,
    visibility: { ...CALL_VIEW, ...shown('input', 'runner', 'repeatable', 'answered_by') },
  }),
  'tool.deferred': defineEvent({
    data: z
      .object({ ...call, input: JsonObject })
      .describe("A tool's endpoint answered 202, so the run waits for the result."),
    dispatches: false,
    billed: false,
    visibility: { ...CALL_VIEW, input: true },
  }),
  'tool.completed': defineEvent({
    data: z
      .object({ ...call, output: z.unknown(), images: z.array(Part).optional() })
      .describe('A tool gave its result.'),
    dispatches: true,
    billed: false,
    visibility: { ...CALL_VIEW, output: true, images: true },
  }),
  'tool.failed': defineEvent({
    data: z
      .object({ ...call, error: Failure })
      .describe('A tool failed, or was not run. The model is told.'),
    dispatches: true,
    billed: false,
    visibility: { ...CALL_VIEW, error: true },
  }),
  'approval.requested': defineEvent({
    data: z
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
    dispatches: true,
    billed: false,
    visibility: { ...CALL_VIEW, ...shown('input', 'policy_name', 'violation_kind', 'external') },
  }),
  'approval.granted': defineEvent({
    data: decision.describe('It may go on.'),
    dispatches: true,
    billed: false,
    visibility: { ...CALL_VIEW, reason: true },
  }),
  'approval.denied': defineEvent({
    data: decision.describe('It never will.'),
    dispatches: true,
    billed: false,
    visibility: { ...CALL_VIEW, reason: true },
  }),
  'wait.started': defineEvent({
    data: z
      .object({ call_id: z.string(), kind: z.enum(['tool_result', 'approval']), timeout_ms: Count })
      .describe('A wait for a person ends by itself this long after the event.'),
    dispatches: true,
    billed: false,
    visibility: shown('call_id', 'kind', 'timeout_ms'),
  }),
  'policy.violated': defineEvent({
    data: z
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
    dispatches: false,
    billed: false,
    visibility: shown('key', 'policy_name', 'kind', 'action', 'approver', 'message', 'call_id'),
  }),
  'prompt.rendered': defineEvent({
    data: z.object(PromptRef.shape).describe("A prompt became part of the run's system prompt."),
    dispatches: false,
    billed: false,
    visibility: shown('id', 'version'),
  }),
  'memory.requested': defineEvent({
    data: z.object({}).describe('The run asks the memory service for its best matches.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'memory.recalled': defineEvent({
    data: z
      .object({
        memory_ids: z.array(z.string()),
        passages: z.array(PassageRef).optional(),
        timed_out: z.boolean().optional(),
      })
      .describe('The memories that the model is shown; or none, if the budget ran out first.'),
    dispatches: false,
    billed: false,
    visibility: shown('memory_ids', 'passages', 'timed_out'),
  }),
  'memory.retracted': defineEvent({
    data: z
      .object({ memory_ids: z.array(z.string()), run_ids: z.array(z.string()) })
      .describe('These runs are being replaced, so the memories that they made are forgotten.'),
    dispatches: false,
    billed: false,
    visibility: shown('memory_ids', 'run_ids'),
  }),
  'workspace.awaited': defineEvent({
    data: z.object({}).describe("Another run has the workspace. This run's clock stops."),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'workspace.entered': defineEvent({
    data: z.object({}).describe('The wait for the workspace is over.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'workspace.snapshotted': defineEvent({
    data: z
      .object({
        path: z.string(),
        strategy: WorkspaceStrategy,
        phase: z.enum(['before', 'after']),
        manifest_ref: z.string(),
        tree: z.string().optional(),
        git_folder: z.string().optional(),
      })
      .describe("A workspace's state was recorded."),
    dispatches: false,
    billed: false,
    visibility: shown('path', 'strategy', 'phase', 'manifest_ref', 'tree', 'git_folder'),
  }),
  'workspace.diffed': defineEvent({
    data: z
      .object({ diff: WorkspaceDiff.nullable(), error: z.string().optional() })
      .describe('What the run changed, before any rollback.'),
    dispatches: false,
    billed: false,
    visibility: shown('diff', 'error'),
  }),
  'workspace.restored': defineEvent({
    data: z
      .object({ error: z.string().optional() })
      .describe('The workspace was rolled back, unless there is an error.'),
    dispatches: false,
    billed: false,
    visibility: shown('error'),
  }),
} as const;
