import { z } from 'zod';
import { Message } from '../messages';
import { Failure, Time } from '../primitives';
import { RuntimePatch, SealedFields } from '../runtime';
import { ForkOrigin, SessionSettings } from '../sessions';
import { AGENT_EVENTS } from './agent-events';
import { LIFECYCLE_EVENTS, MESSAGE_EVENTS, type MessageDelta } from './run-events';
import type { Decided, Envelope, Stamp } from './envelope';

const nothing = z.object({});

export const SESSION_EVENTS = {
  'session.created': SessionSettings.extend({
    status: z.enum(['pending', 'active']),
    user_id: z.string().nullable(),
    one_shot: z.boolean(),
    forked_from: ForkOrigin.optional(),
    history: z.array(z.array(Message)).optional().describe('The turns that a fork starts with.'),
    set_by_key: z
      .array(z.string())
      .optional()
      .describe('The settings of a fork that a key chose, and that a user token must respect.'),
    warnings: z.array(Failure).optional(),
  }).describe('A session exists.'),
  'session.activated': nothing.describe('A pending session may now run.'),
  'session.paused': nothing.describe('No further run starts until it resumes.'),
  'session.resumed': nothing.describe('Its runs may start again.'),
  'session.updated': SessionSettings.partial()
    .extend({
      set_by_key: z
        .array(z.string())
        .optional()
        .describe('Settings that a key chose, and that had these values already.'),
    })
    .describe('The new values of changed settings.'),
  'session.configured': z
    .object({ changes: RuntimePatch, sealed: SealedFields.optional() })
    .describe('Its runtime changed. Secrets stand only as ciphertext, in `sealed`.'),
  'session.completed': nothing.describe('It ended well.'),
  'session.failed': z.object({ error: Failure }).describe('It ended with an error.'),
  'session.cancelled': nothing.describe('It was called off.'),
  'session.erased': z
    .object({
      made_by: z
        .object({ user_id: z.string(), time: Time })
        .optional()
        .describe('Whose user token made the session, and when.'),
    })
    .describe("A tombstone. The session's earlier events are purged."),
} as const;

export const RUN_EVENTS = { ...LIFECYCLE_EVENTS, ...MESSAGE_EVENTS, ...AGENT_EVENTS } as const;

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
