import { z } from 'zod';
import { Message, Part, Piece, Utterance } from '../messages';
import { Count, Failure, JsonObject, Time } from '../primitives';
import { RunOptions } from '../run-options';
import { CancelReason, Output, StopReason, Usage } from '../runs';
import { ForkOrigin, SessionSettings } from '../sessions';
import type { Decided, Envelope, Stamp } from './envelope';

const nothing = z.object({});
const annotations = { labels: z.record(z.string(), z.string()), metadata: JsonObject };

export const SESSION_EVENTS = {
  'session.created': SessionSettings.extend({
    status: z.enum(['pending', 'active']),
    user_id: z.string().nullable(),
    one_shot: z.boolean(),
    forked_from: ForkOrigin.optional(),
    history: z.array(z.array(Message)).optional().describe('The turns that a fork starts with.'),
  }).describe('A session exists.'),
  'session.activated': nothing.describe('A pending session may now run.'),
  'session.paused': nothing.describe('No further run starts until it resumes.'),
  'session.resumed': nothing.describe('Its runs may start again.'),
  'session.updated': SessionSettings.partial().describe('The new values of changed settings.'),
  'session.completed': nothing.describe('It ended well.'),
  'session.failed': z.object({ error: Failure }).describe('It ended with an error.'),
  'session.cancelled': nothing.describe('It was called off.'),
} as const;

export const RUN_EVENTS = {
  'run.requested': z
    .object({
      input: z.array(Utterance),
      options: RunOptions,
      agent_id: z.string(),
      agent_version: Count,
      start: z.boolean(),
      ...annotations,
    })
    .describe("A run was accepted, with its agent's, session's and own options merged."),
  'run.queued': nothing.describe('A run made with `start: false` joined the queue.'),
  'run.started': z
    .object({
      provider: z.string().nullable(),
      model: z.string().nullable(),
      delivery: Count.describe('How often the work had been delivered. A later delivery wins.'),
    })
    .describe('An executor took the run: at first, after a resume, or from another executor.'),
  'run.paused': nothing.describe('The run holds once its current model call ends.'),
  'run.resumed': z.object({ input: z.array(Utterance) }).describe('The run goes on.'),
  'run.updated': z.object(annotations).describe('Its labels and metadata as they now stand.'),
  'run.cancelling': z.object({ reason: CancelReason }).describe('Its executor is asked to stop.'),
  'run.completed': z
    .object({ output: Output, usage: Usage, stop_reason: StopReason })
    .describe('It ended with an answer.'),
  'run.failed': z.object({ error: Failure, usage: Usage }).describe('It ended with an error.'),
  'run.cancelled': z
    .object({ reason: CancelReason, output: Output, usage: Usage })
    .describe('It was stopped.'),
  'message.checkpointed': z
    .object({ message_id: z.string(), pieces: z.array(Piece) })
    .describe('The new text of a long answer.'),
  'message.completed': z
    .object({
      message_id: z.string(),
      content: z.array(Part),
      partial: z.boolean(),
      usage: Usage,
      stop_reason: StopReason.nullable(),
      raw_stop_reason: z.string().optional(),
      raw_usage: JsonObject.optional(),
      response_id: z.string().optional(),
      issuer: z.string().optional(),
      last_token_at: Time.optional(),
    })
    .describe("One model call's answer, whole or cut short by a cancel."),
  'message.discarded': z
    .object({
      message_id: z.string(),
      reason: z.enum(['provider_failed', 'executor_lost', 'executor_stopped', 'superseded']),
      usage: Usage.optional(),
    })
    .describe('Viewers drop the text of this message.'),
} as const;

export const MessageDelta = Piece.extend({ message_id: z.string() }).describe(
  'New text of a message. It is live only, and has no sequence.',
);

export type NewRunEvent = Decided<typeof RUN_EVENTS> & { run_id: string; attempt?: number };
export type NewSessionEvent =
  (Decided<typeof SESSION_EVENTS> & { run_id?: undefined }) | NewRunEvent;

export type SessionEvent = NewSessionEvent & Omit<Stamp, 'run_id'> & { session_id: string };
export type RunEvent = Extract<SessionEvent, { run_id: string }>;
export type EventOf<Type extends SessionEvent['type']> = Extract<SessionEvent, { type: Type }>;
export type DataOf<Type extends SessionEvent['type']> = EventOf<Type>['data'];

export type DeltaEvent = Pick<Envelope, 'id' | 'version' | 'time' | 'tenant'> & {
  type: 'message.delta';
  session_id: string;
  run_id: string;
  attempt: number;
  data: z.infer<typeof MessageDelta>;
};

/** Sent to a viewer who saw more of a message than could be stored. */
export type TakeBackEvent = Omit<EventOf<'message.discarded'>, 'sequence'>;

/** What a viewer receives. */
export type StreamEvent = SessionEvent | DeltaEvent | TakeBackEvent;

export const STREAM_EVENT_TYPES: readonly string[] = [
  ...Object.keys(SESSION_EVENTS),
  ...Object.keys(RUN_EVENTS),
  'message.delta',
];

export function endsRun(type: string): boolean {
  return type === 'run.completed' || type === 'run.failed' || type === 'run.cancelled';
}
