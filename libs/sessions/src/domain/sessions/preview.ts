import type { NewSessionEvent } from '@runnel/contracts';
import type { Run } from '../runs/run';
import { newRun } from '../runs/run-fold';
import { initialSession, type Session } from './session';
import { createSession, type CreateSession } from './session-deciders';
import { applyToSession } from './session-fold';

const STAMP = { id: '', version: 0, time: '', tenant: '' };
/** After every event, but before the end of a run that goes on, which counts as infinity. */
const LATEST = Number.MAX_SAFE_INTEGER;

/** A session as it would be once created, to try a command on. */
export function previewSession(id: string, command: CreateSession, actor?: string): Session {
  const session = initialSession(id);
  for (const event of createSession(session, command))
    applyToSession(session, { ...event, ...STAMP, session_id: id, sequence: 1, actor });
  return session;
}

/** The run that these events would make, if it began now. The session is left as it is. */
export function previewRun(session: Session, events: NewSessionEvent[], actor?: string): Run {
  const requested = events.find((event) => event.type === 'run.requested');
  if (!requested) throw new Error('the events make no run');
  const parent = session.runs.get(requested.data.parent_run_id ?? '');
  const run = newRun(
    { ...requested, ...STAMP, session_id: session.id, sequence: LATEST, actor },
    parent,
    null,
  );
  if (!parent) run.turn = { index: session.turns.length, sequence: LATEST };
  return run;
}
