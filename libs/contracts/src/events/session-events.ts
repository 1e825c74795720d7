import { z } from 'zod';
import { publicFailure, SETTINGS_VIEW, shown, viewOf } from '../end-user-view';
import { Message } from '../messages';
import { Count, Failure, Time } from '../primitives';
import { RuntimePatch, SealedFields } from '../runtime';
import { ForkOrigin, SessionSettings, Titled } from '../sessions';
import { AGENT_EVENTS } from './agent-events';
import { CONTEXT_EVENTS } from './context-events';
import { defineEvent } from './definition';
import type { Decided, Envelope, Stamp } from './envelope';
import { LIFECYCLE_EVENTS, MESSAGE_EVENTS, type MessageDelta } from './run-events';

const nothing = z.object({});

export const SESSION_EVENTS = {
  'session.created': defineEvent({
    data: SessionSettings.extend({
      status: z.enum(['pending', 'active']),
      user_id: z.string().nullable(),
      one_shot: z.boolean(),
      ...Titled.partial().shape,
      forked_from: ForkOrigin.optional(),
      erase_at: Time.optional().describe('It is a throwaway, and is erased by then at the latest.'),
      history: z.array(z.array(Message)).optional().describe('The turns that a fork starts with.'),
      set_by_key: z
        .array(z.string())
        .optional()
        .describe('The settings of a fork that a key chose, and that a user token must respect.'),
      warnings: z.array(Failure).optional(),
    }).describe('A session exists.'),
    dispatches: false,
    billed: false,
    visibility: {
      ...SETTINGS_VIEW,
      ...shown('status', 'user_id', 'one_shot', 'forked_from', 'history', 'warnings', 'erase_at'),
    },
  }),
  'session.activated': defineEvent({
    data: nothing.describe('A pending session may now run.'),
    dispatches: true,
    billed: false,
    visibility: 'none',
  }),
  'session.paused': defineEvent({
    data: nothing.describe('No further run starts until it resumes.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'session.resumed': defineEvent({
    data: nothing.describe('Its runs may start again.'),
    dispatches: true,
    billed: false,
    visibility: 'none',
  }),
  'session.updated': defineEvent({
    data: SessionSettings.partial()
      .extend({
        ...Titled.partial().shape,
        set_by_key: z
          .array(z.string())
          .optional()
          .describe('Settings that a key chose, and that had these values already.'),
      })
      .describe('The new values of changed settings.'),
    dispatches: true,
    billed: false,
    visibility: SETTINGS_VIEW,
  }),
  'session.configured': defineEvent({
    data: z
      .object({ changes: RuntimePatch, sealed: SealedFields.optional() })
      .describe('Its runtime changed. Secrets stand only as ciphertext, in `sealed`.'),
    dispatches: false,
    billed: false,
    visibility: {
      changes: (changes) =>
        viewOf(
          shown(
            'provider',
            'model',
            'agent',
            'mode',
            'tools',
            'max_thinking_tokens',
            'permission_mode',
          ),
          changes,
        ),
    },
  }),
  'session.message_removed': defineEvent({
    data: z
      .object({ message_id: z.string(), parts: z.array(Count).optional() })
      .describe('A message, or these parts of it, left the history.'),
    dispatches: false,
    billed: false,
    visibility: shown('message_id', 'parts'),
  }),
  'session.completed': defineEvent({
    data: nothing.describe('It ended well.'),
    dispatches: true,
    billed: false,
    visibility: 'none',
  }),
  'session.failed': defineEvent({
    data: z.object({ error: Failure }).describe('It ended with an error.'),
    dispatches: true,
    billed: false,
    visibility: { error: publicFailure },
  }),
  'session.cancelled': defineEvent({
    data: nothing.describe('It was called off.'),
    dispatches: true,
    billed: false,
    visibility: 'none',
  }),
  'session.erased': defineEvent({
    data: z
      .object({
        made_by: z
          .object({ user_id: z.string(), time: Time })
          .optional()
          .describe('Whose user token made the session, and when.'),
      })
      .describe("A tombstone. The session's earlier events are purged."),
    dispatches: false,
    // A tombstone costs nothing, but its purge waits until billing has read it.
    billed: true,
    visibility: 'none',
  }),
} as const;

export const RUN_EVENTS = {
  ...LIFECYCLE_EVENTS,
  ...MESSAGE_EVENTS,
  ...AGENT_EVENTS,
  ...CONTEXT_EVENTS,
} as const;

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
