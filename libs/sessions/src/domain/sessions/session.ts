import { RunnelError, type Message, type SessionRecord } from '@runnel/contracts';
import { initialContext, type SessionContext } from '../prompt/context';
import type { Run } from '../runs/run';
import { initialRuntime, type RuntimeState } from '../runtime/runtime';
import type { Sticky } from '../runtime/sticky';
import { initialAuthorship, type Authorship } from '../users/authorship';

/** Everything that the log says about one session. */
export interface Session {
  readonly id: string;
  record: SessionRecord | undefined;
  /** Only the id of an erased session is left, and that id stays taken. */
  erased: boolean;
  /** Every run, in the order requested. */
  readonly runs: Map<string, Run>;
  /** The runs that have not ended. */
  readonly live: Set<Run>;
  /** The runs that wait for a slot, first in first. */
  readonly queue: Set<Run>;
  readonly slots: Set<Run>;
  /** The runs that may be worked on: those with slots, and children, which need none. */
  readonly active: Set<Run>;
  /** The runs that were given a slot, in that order: the conversation. */
  readonly turns: Run[];
  /** The turns copied from the session that this one was forked from. */
  inherited: Message[][];
  readonly runtime: RuntimeState;
  readonly authorship: Authorship;
  readonly callIds: Set<string>;
  readonly context: SessionContext;
  /** The run that took each steered input, by the id of its request. */
  readonly steered: Map<string, Run>;
  /** The sequence of the event in which a model last wrote a title. */
  titledAt?: number;
  /** The last call that a provider finished. */
  served?: Sticky & { responseId: string | undefined };
}

export function initialSession(id: string): Session {
  return {
    id,
    record: undefined,
    erased: false,
    runs: new Map(),
    live: new Set(),
    queue: new Set(),
    slots: new Set(),
    turns: [],
    inherited: [],
    active: new Set(),
    runtime: initialRuntime(),
    authorship: initialAuthorship(),
    callIds: new Set(),
    context: initialContext(),
    steered: new Map(),
  };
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
