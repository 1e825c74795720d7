import { z } from 'zod';
import { PositiveUsd } from './money';
import { Answerer, DurationMs, Name } from './primitives';

const Budget = z.int().min(1, 'must be more than zero');
const ToolPatterns = z
  .array(Name)
  .max(256)
  .describe('Tool names, in which `*` stands for any text.');

export const PolicyLimits = z
  .strictObject({
    max_total_tokens: Budget.optional(),
    max_cost_usd: z
      .union([PositiveUsd, z.number().min(1e-12, 'must be more than zero').max(1e9)])
      .optional(),
    max_duration_ms: DurationMs.optional(),
    max_tool_calls: Budget.optional(),
  })
  .meta({ id: 'PolicyLimits' });
export type LimitKind = keyof z.infer<typeof PolicyLimits>;

export const PolicyAction = z.enum(['cancel', 'warn', 'request_approval']);
export type PolicyAction = z.infer<typeof PolicyAction>;

export const Policy = z
  .strictObject({
    name: Name.optional(),
    limits: PolicyLimits.optional(),
    allow_tools: ToolPatterns.optional().describe(
      'Tool names, in which `*` stands for any text. gRPC drops an empty list: to forbid every tool, use `deny_tools: ["*"]`.',
    ),
    deny_tools: ToolPatterns.optional(),
    on_violation: PolicyAction.optional().describe('`cancel` by default.'),
    approver: Answerer.optional().describe(
      'Who may decide its approvals. Left out, a key may, and an ordinary user token for a tool.',
    ),
  })
  .meta({ id: 'Policy' });
export type Policy = z.infer<typeof Policy>;

/** Each of these is tried on every tool, while plain names are only looked up. */
const MAX_WILDCARDS = 512;

export const Policies = z
  .array(Policy)
  .max(32)
  .refine(
    (policies) =>
      policies
        .flatMap(({ allow_tools = [], deny_tools = [] }) => [...allow_tools, ...deny_tools])
        .filter((pattern) => pattern.includes('*')).length <= MAX_WILDCARDS,
    `can hold at most ${MAX_WILDCARDS} tool names with a "*" in all`,
  );
