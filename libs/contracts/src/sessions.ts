import { z } from 'zod';
import { Usd } from './money';
import { Count, Failure, JsonObject, Name, Tags, Time } from './primitives';
import { RunOptions } from './run-options';
import { RunStatus } from './runs';

export const SessionStatus = z.enum([
  'pending',
  'active',
  'paused',
  'completed',
  'failed',
  'cancelled',
]);
export type SessionStatus = z.infer<typeof SessionStatus>;

export const SessionContext = JsonObject.refine(
  ({ system_prompt }) => system_prompt == null || typeof system_prompt === 'string',
  { path: ['system_prompt'], error: 'must be a string' },
).describe("`system_prompt` is the session's system prompt. Other keys are kept for the caller.");

export const MaxConcurrentRuns = z.int().min(1).max(64);
export const MaxQueuedRuns = z.int().min(0).max(10_000);

const MAX_TITLE_LENGTH = 200;
export const NewTitle = z
  .string()
  .max(MAX_TITLE_LENGTH, `must be at most ${MAX_TITLE_LENGTH} characters`)
  .refine((text) => /^\P{Cc}+$/u.test(text) && /\S/.test(text), 'must be one line of text')
  .describe('`auto` has a model write one.');

export const Titled = z.object({
  title: z.string().nullable(),
  title_source: z
    .enum(['first_words', 'caller', 'pending', 'model'])
    .describe('`pending` is the first words, until a model has written one.'),
});
export type Titled = z.infer<typeof Titled>;

export const newSessionFields = {
  id: Name.optional(),
  agent_id: Name.optional(),
  user_id: Name.optional(),
  title: NewTitle.optional(),
  context: SessionContext.optional(),
  metadata: JsonObject.optional(),
  tags: Tags.optional(),
  status: z.enum(['pending', 'active']).optional(),
  max_concurrent_runs: MaxConcurrentRuns.optional(),
  max_queued_runs: MaxQueuedRuns.optional(),
  run_defaults: RunOptions.optional(),
};
export const NewSession = z.strictObject(newSessionFields).meta({ id: 'NewSession' });
export type NewSession = z.infer<typeof NewSession>;

/** What a caller may change after creation. */
export const SessionSettings = z.object({
  agent_id: z.string(),
  context: JsonObject,
  metadata: JsonObject,
  tags: z.array(z.string()),
  max_concurrent_runs: Count,
  max_queued_runs: Count,
  run_defaults: RunOptions,
});
export type SessionSettings = z.infer<typeof SessionSettings>;

export const ForkOrigin = z
  .object({ session_id: z.string(), sequence: Count })
  .meta({ id: 'ForkOrigin' });

export const SessionRecord = z.object({
  id: z.string(),
  status: SessionStatus,
  user_id: z.string().nullable(),
  ...SessionSettings.shape,
  ...Titled.shape,
  last_activity_at: Time.describe('When it last got a message or an answer.'),
  last_run: z.object({ id: z.string(), status: RunStatus }).meta({ id: 'LastRun' }).nullable(),
  cost_usd: Usd.nullable().describe('Of all its runs. Null if the price of any call is unknown.'),
  one_shot: z.boolean().describe('The session ends with its run.'),
  forked_from: ForkOrigin.nullable(),
  error: Failure.nullable(),
  sequence: Count.describe('The sequence of its latest event.'),
  created_at: Time,
  updated_at: Time,
  ended_at: Time.nullable(),
  warnings: z
    .array(Failure)
    .optional()
    .describe('What a fork did not copy, and what this command cut down.'),
  erase_at: Time.optional().describe(
    'Set for a throwaway session, which is erased by then at the latest.',
  ),
});
export type SessionRecord = z.infer<typeof SessionRecord>;

export const SessionView = SessionRecord.extend({ stream_url: z.string() }).meta({ id: 'Session' });
export type SessionView = z.infer<typeof SessionView>;
