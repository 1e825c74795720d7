import { z } from 'zod';
import { JsonObject, Name, pageOf, pageQuery, WaitMs } from '../primitives';
import { Prompt, PromptRef } from '../prompts';
import { operation } from './operation';
import { RunView } from './run-operations';

const answer = { method: 'POST', scope: 'write', users: true, output: RunView } as const;
const call = { run_id: z.string(), call_id: z.string().max(256), wait_ms: WaitMs.optional() };
const read = { method: 'GET', scope: 'read', users: false } as const;

export const TOOL_OPERATIONS = {
  SubmitToolResult: operation({
    ...answer,
    summary: 'Give the `output` or the `error` of a tool that the caller runs.',
    path: '/v1/runs/{run_id}/tool-results',
    input: {
      ...call,
      output: z.unknown().optional(),
      error: z.union([z.string(), JsonObject]).optional(),
    },
  }),
  DecideApproval: operation({
    ...answer,
    summary: 'Approve or deny a call that waits.',
    path: '/v1/runs/{run_id}/approvals',
    input: {
      ...call,
      decision: z.enum(['approve', 'deny']),
      reason: z.string().max(4096).optional(),
    },
  }),
  CancelForApproval: operation({
    ...answer,
    summary: 'Cancel a run and record `approval.requested`, for an outside orchestrator.',
    path: '/v1/runs/{run_id}/cancel-for-approval',
    input: {
      run_id: z.string(),
      tool_name: Name,
      tool_call_id: Name.optional(),
      tool_input: JsonObject.optional(),
      policy_name: Name.optional(),
      violation_kind: Name.optional(),
    },
  }),
  ListPromptRefs: operation({
    ...read,
    users: true,
    summary: 'The prompts of a run and its descendants: breadth first, each once.',
    path: '/v1/runs/{run_id}/prompt-refs',
    input: { run_id: z.string(), ...pageQuery },
    output: pageOf(PromptRef),
  }),
  PutPrompt: operation({
    summary: 'Save a Liquid template. Its version is its hash.',
    method: 'PUT',
    path: '/v1/prompts/{prompt_id}',
    scope: 'write',
    users: false,
    input: { prompt_id: Name, template: z.string().min(1).max(1_000_000) },
    output: Prompt,
  }),
  GetPrompt: operation({
    ...read,
    summary: 'Get a prompt, as last saved unless a version is named.',
    path: '/v1/prompts/{prompt_id}',
    input: { prompt_id: z.string(), version: Name.optional() },
    output: Prompt,
  }),
  ListPrompts: operation({
    ...read,
    summary: 'List prompts.',
    path: '/v1/prompts',
    input: pageQuery,
    output: pageOf(Prompt),
  }),
};
