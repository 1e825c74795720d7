import { asAccessDenied, type Caller } from '@runnel/access';
import { ownerOf } from '@runnel/contracts';
import {
  requireRecord,
  runNotFound,
  sessionNotFound,
  type Session,
} from '../domain/sessions/session';

/** Refuses a session or a run that is missing, or another user's. */
export function requireVisible(caller: Caller, session: Session, runId?: string): void {
  if (runId !== undefined && !session.runs.has(runId)) throw runNotFound(runId);
  const { user_id } = requireRecord(session);
  if (caller.userId !== undefined && user_id !== caller.userId)
    throw asAccessDenied(runId === undefined ? sessionNotFound(session.id) : runNotFound(runId));
}

/** The id of the session that a run's id names. */
export function sessionOfRun(runId: string): string {
  const sessionId = ownerOf('run', runId);
  if (sessionId === undefined || Buffer.byteLength(sessionId) > 512) throw runNotFound(runId);
  return sessionId;
}
