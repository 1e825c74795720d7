import { z } from 'zod';
import { JsonObject, Name, WaitMs } from '../primitives';
import { operation } from './operation';
import { RunView } from './run-operations';

const answer = { method: 'POST', scope: 'write', output: RunView } as const;
const call = { run_id: z.string(), call_id: z.string().max(256), wait_ms: WaitMs.optional() };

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
      tool_name: Name.optional().describe('By default the call that the run waits for.'),
      tool_call_id: Name.optional(),
      tool_input: JsonObject.optional(),
      policy_name: Name.optional(),
      violation_kind: Name.optional(),
    },
  }),
};
