import { RunnelError } from '@runnel/contracts';
import type { Message, SessionEvent, SessionRecord } from '@runnel/contracts';
import { applyToRun, newRun, type Run } from '../runs/run';
import { schedule } from './schedule';
import { evolveSessionRecord } from './session-record';

/** Everything that the log says about one session. */
export interface Session {
  readonly id: string;
  record: SessionRecord | undefined;
  /** Every run, in the order requested. */
  readonly runs: Map<string, Run>;
  /** The runs that have not ended. */
  readonly live: Set<Run>;
  /** The runs that wait for a slot, first in first. */
  readonly queue: Set<Run>;
  readonly slots: Set<Run>;
  /** The runs that were given a slot, in that order: the conversation. */
  readonly turns: Run[];
  /** The turns copied from the session that this one was forked from. */
  inherited: Message[][];
}

export function initialSession(id: string): Session {
  return {
    id,
    record: undefined,
    runs: new Map(),
    live: new Set(),
    queue: new Set(),
    slots: new Set(),
    turns: [],
    inherited: [],
  };
}

/** Folds in place: copying would make each turn cost as much as the whole history. */
export function applyToSession(session: Session, event: SessionEvent): void {
  session.record = evolveSessionRecord(session.record, event);
  if (event.type === 'session.created') session.inherited = event.data.history ?? [];
  if (event.type === 'run.requested') {
    const run = newRun(event);
    session.runs.set(event.run_id, run);
    session.live.add(run);
  } else if (event.run_id !== undefined) {
    applyToRun(requireRun(session, event.run_id), event);
  }
  schedule(session, session.record, event);
}

export function sessionNotFound(id: string): RunnelError {
  return new RunnelError('session_not_found', `There is no session ${JSON.stringify(id)}.`);
}

export function runNotFound(id: string): RunnelError {
  return new RunnelError('run_not_found', `There is no run ${JSON.stringify(id)}.`);
}

export function requireRecord(session: Session): SessionRecord {
  if (!session.record) throw sessionNotFound(session.id);
  return session.record;
}

export function requireRun(session: Session, runId: string): Run {
  const run = session.runs.get(runId);
  if (!run) throw runNotFound(runId);
  return run;
}
