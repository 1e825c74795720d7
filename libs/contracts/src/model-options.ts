import { z } from 'zod';
import { Slug } from './primitives';

export const ReasoningEffort = z.enum(['none', 'minimal', 'low', 'medium', 'high', 'xhigh', 'max']);
export type ReasoningEffort = z.infer<typeof ReasoningEffort>;

const Stop = z.string().min(1).max(1024);

export const Hints = z
  .strictObject({
    verbosity: z.enum(['low', 'medium', 'high']).optional(),
    reasoning_summary: z.enum(['auto', 'concise', 'detailed']).optional(),
    service_tier: Slug.optional(),
    prompt_cache_retention: Slug.optional(),
    presence_penalty: z.number().min(-2).max(2).optional(),
    frequency_penalty: z.number().min(-2).max(2).optional(),
    logit_bias: z.record(z.string().max(16), z.number()).optional(),
  })
  .meta({ id: 'Hints' });
export type Hints = z.infer<typeof Hints>;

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
  hints: Hints.optional().describe("Tuning that only some of OpenAI's models take."),
};

export const ModelOptions = z.strictObject(modelOptionFields);
export type ModelOptions = z.infer<typeof ModelOptions>;
