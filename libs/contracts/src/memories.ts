import { z } from 'zod';
import { Count, JsonObject, Name, Time } from './primitives';

/** A run's id holds its session's, so it can be longer than a `Name`. */
const LongId = z.string().regex(/^[^\p{Cc}]{1,1024}$/u, 'must be a printable id');

export const MemoryScope = z
  .strictObject({
    user_id: Name.optional(),
    agent_id: Name.optional(),
    session_id: Name.optional(),
    thread_id: Name.optional(),
    run_id: LongId.optional(),
  })
  .meta({ id: 'MemoryScope' });
export type MemoryScope = z.infer<typeof MemoryScope>;

export const SourceRef = z
  .strictObject({ type: Name, id: LongId, metadata: JsonObject.optional() })
  .meta({ id: 'SourceRef' });

export const Memory = z
  .object({
    id: z.string(),
    kind: z.string(),
    content: z.unknown(),
    attributes: JsonObject,
    source_refs: z.array(SourceRef),
    scope: MemoryScope,
    pinned: z.boolean(),
    salience: z.number(),
    ttl_ms: Count.nullable(),
    occurred_at: Time.optional().describe('When the fact came about, if not when it was stored.'),
    created_at: Time,
    updated_at: Time,
    expires_at: Time.nullable(),
  })
  .meta({ id: 'Memory' });
export type Memory = z.infer<typeof Memory>;

export const MemoryFilter = z.strictObject({
  id: Name.optional(),
  kind: Name.optional(),
  ...MemoryScope.shape,
  pinned: z.boolean().optional(),
  source_ref_type: Name.optional(),
  source_ref_id: LongId.optional(),
  min_salience: z.number().optional(),
  since: Time.optional().describe('Created at or after.'),
  before: Time.optional().describe('Created before.'),
});
export type MemoryFilter = z.infer<typeof MemoryFilter>;

export const RecallOptions = z
  .strictObject({
    recall: z.boolean().optional(),
    limit: z
      .int()
      .min(1)
      .max(50)
      .optional()
      .describe('The most memories and passages. By default only `max_tokens` limits them.'),
    max_tokens: z.int().min(1).max(32_000).optional().describe('1,500 by default.'),
    conversations: z
      .boolean()
      .optional()
      .describe("Also recalls passages from the user's other sessions."),
    learn: z.boolean().optional().describe('A side call draws facts from each finished turn.'),
    budget_ms: z.int().min(1).max(60_000).optional().describe('100 by default.'),
  })
  .meta({ id: 'RecallOptions' });

export const DEFAULT_RECALL = { max_tokens: 1500, budget_ms: 100 };

export function recalls(options: z.infer<typeof RecallOptions> | undefined): boolean {
  return options?.recall ?? options?.conversations ?? false;
}

export const PassageRef = z
  .object({ session_id: z.string(), message_id: z.string() })
  .meta({ id: 'PassageRef' });
export type PassageRef = z.infer<typeof PassageRef>;
