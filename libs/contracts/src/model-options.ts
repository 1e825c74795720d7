import { z } from 'zod';
import { Slug } from './primitives';

export const ReasoningEffort = z.enum(['none', 'minimal', 'low', 'medium', 'high', 'xhigh', 'max']);
export type ReasoningEffort = z.infer<typeof ReasoningEffort>;

const Stop = z.string().min(1).max(1024);

/** Options that mean the same at every provider. One that a model does not take is left out, with a warning. */
export const modelOptionFields = {
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  stop: z
    .union([Stop, z.array(Stop).max(16)])
    .optional()
    .describe('The answer ends before any of these.'),
  seed: z.int().optional(),
  reasoning_effort: ReasoningEffort.optional(),
  tool_choice: z
    .union([
      z.enum(['auto', 'none', 'required']),
      z.strictObject({ type: z.literal('function').optional(), name: Slug }),
    ])
    .optional()
    .describe('`auto`, `none`, `required` or `{name}`. The last two hold for the first step.'),
  parallel_tool_calls: z.boolean().optional(),
};

export const ModelOptions = z.strictObject(modelOptionFields);
export type ModelOptions = z.infer<typeof ModelOptions>;
