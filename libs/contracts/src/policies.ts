import { z } from 'zod';
import { PositiveUsd } from './money';
import { DurationMs, Name } from './primitives';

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
    allow_tools: ToolPatterns.optional(),
    deny_tools: ToolPatterns.optional(),
    on_violation: PolicyAction.optional().describe('`cancel` by default.'),
  })
  .meta({ id: 'Policy' });
export type Policy = z.infer<typeof Policy>;

export const Policies = z.array(Policy).max(32);
