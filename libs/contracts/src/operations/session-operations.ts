import { z } from 'zod';
import { Envelope } from '../events/envelope';
import { Message } from '../messages';
import {
  Count,
  Failure,
  JsonObject,
  Name,
  pageOf,
  pageQuery,
  Tags,
  Time,
  WaitMs,
} from '../primitives';
import { RunOptions } from '../run-options';
import {
  MaxConcurrentRuns,
  MaxQueuedRuns,
  newSessionFields,
  NewTitle,
  SessionContext,
  SessionStatus,
  SessionView,
} from '../sessions';
import { operation } from './operation';
import { EventTypes } from './streams';

const target = { session_id: z.string() };
const read = { method: 'GET', scope: 'read' } as const;
const change = { method: 'POST', scope: 'write', output: SessionView } as const;
const move = { ...change, keyed: true, input: target } as const;

export const SESSION_OPERATIONS = {
  CreateSession: operation({
    ...change,
    summary: 'Create a session, or get the live one that has this id.',
    path: '/v1/sessions',
    keyed: true,
    statuses: [201, 200],
    input: newSessionFields,
  }),
  ListSessions: operation({
    ...read,
    summary: 'List sessions, newest first.',
    path: '/v1/sessions',
    input: {
      status: z.array(SessionStatus).optional(),
      agent_id: Name.optional(),
      user_id: Name.optional(),
      tags: Tags.optional().describe('Sessions that have all of these.'),
      since: Time.optional().describe('Created at or after.'),
      before: Time.optional().describe('Created before.'),
      query: z
        .string()
        .max(1024)
        .optional()
        .describe('Sessions that have each of these words in their title or their messages.'),
      order: z.enum(['created', 'last_activity']).optional(),
      ...pageQuery,
    },
    output: pageOf(SessionView),
  }),
  GetSession: operation({
    ...read,
    summary: 'Get a session.',
    path: '/v1/sessions/{session_id}',
    input: target,
    output: SessionView,
  }),
  UpdateSession: operation({
    ...change,
    summary: 'Change a session. `context` and `metadata` merge by key; null clears.',
    method: 'PATCH',
    path: '/v1/sessions/{session_id}',
    keyed: true,
    input: {
      ...target,
      agent_id: Name.nullish(),
      title: NewTitle.nullish(),
      context: SessionContext.nullish(),
      metadata: JsonObject.nullish(),
      tags: Tags.nullish(),
      max_concurrent_runs: MaxConcurrentRuns.nullish(),
      max_queued_runs: MaxQueuedRuns.nullish(),
      run_defaults: RunOptions.nullish(),
    },
  }),
  ActivateSession: operation({
    ...move,
    summary: 'Let a pending session run.',
    path: '/v1/sessions/{session_id}/activate',
  }),
  PauseSession: operation({
    ...move,
    summary: 'Start no further run until the session resumes.',
    path: '/v1/sessions/{session_id}/pause',
  }),
  ResumeSession: operation({
    ...move,
    summary: 'Resume a paused session.',
    path: '/v1/sessions/{session_id}/resume',
  }),
  CompleteSession: operation({
    ...move,
    summary: 'End a session as completed, and cancel its live runs.',
    path: '/v1/sessions/{session_id}/complete',
  }),
  EndSession: operation({
    ...move,
    summary: 'The same as complete.',
    path: '/v1/sessions/{session_id}/end',
  }),
  FailSession: operation({
    ...move,
    summary: 'End a session as failed, and cancel its live runs.',
    path: '/v1/sessions/{session_id}/fail',
    input: { ...target, error: Failure.optional() },
  }),
  CancelSession: operation({
    ...move,
    summary: 'End a session as cancelled, and cancel its live runs.',
    path: '/v1/sessions/{session_id}/cancel',
  }),
  DrainSession: operation({
    ...change,
    summary: 'Wait until no run is queued or running (60 s at most, by default).',
    path: '/v1/sessions/{session_id}/drain',
    scope: 'read',
    input: { ...target, wait_ms: WaitMs.optional() },
    output: SessionView.extend({ idle: z.boolean() }),
  }),
  ForkSession: operation({
    ...change,
    summary: 'Copy the settings, and the history up to a sequence, into a new session.',
    path: '/v1/sessions/{session_id}/fork',
    keyed: true,
    statuses: [201, 200],
    input: { ...target, sequence: z.int().min(1).optional(), ...newSessionFields },
  }),
  ListEvents: operation({
    ...read,
    summary: "List a session's events in order. With `wait_ms`, wait for the first.",
    path: '/v1/sessions/{session_id}/events',
    input: {
      ...target,
      run_id: z.string().optional(),
      type: EventTypes.optional(),
      since: Time.optional().describe('Inclusive.'),
      after: Count.optional().describe('A sequence; exclusive.'),
      before: Count.optional().describe('A sequence; exclusive.'),
      wait_ms: WaitMs.optional(),
      ...pageQuery,
    },
    output: pageOf(Envelope),
  }),
  ListMessages: operation({
    ...read,
    summary: 'The transcript, oldest first.',
    path: '/v1/sessions/{session_id}/messages',
    input: { ...target, ...pageQuery },
    output: pageOf(Message),
  }),
  RemoveMessage: operation({
    ...change,
    summary: 'Take a message out of the transcript and later prompts. Its events stay in the log.',
    method: 'DELETE',
    path: '/v1/sessions/{session_id}/messages/{message_id}',
    input: {
      ...target,
      message_id: z.string(),
      parts: z
        .array(Count)
        .max(1000)
        .optional()
        .describe('Only the parts at these places of its content.'),
    },
  }),
  GetArtifact: operation({
    ...read,
    summary: 'Read a large value that an event refers to. HTTP answers with its bytes.',
    path: '/v1/artifacts/{ref}',
    isBytes: true,
    input: { ref: z.string() },
    output: z.object({ media_type: z.string(), data: z.base64() }),
  }),
};
