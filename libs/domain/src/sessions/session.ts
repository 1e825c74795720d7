import { RunnelError } from '@runnel/contracts';
import type { EventOf, Message, SessionEvent, SessionRecord } from '@runnel/contracts';
import { applyToAuthorship, initialAuthorship, type Authorship } from '../access/authorship';
import { intentOf, type Sticky } from '../routing/sticky';
import type { Draft, Run } from '../runs/run';
import { adopt, applyToRun, newRun } from '../runs/run-fold';
import {
  applyToRuntime,
  hasOwnKey,
  initialRuntime,
  optionsNow,
  type RuntimeState,
} from '../runtime/runtime';
import { callsOf } from '../tools/tool-call';
import { schedule } from './schedule';
import { evolveSessionRecord } from './session-record';

/** Everything that the log says about one session. */
export interface Session {
  readonly id: string;
  record: SessionRecord | undefined;
  /** Nothing is left of it but that its id is taken. */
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
  };
}

/** Folds in place: copying would make each turn cost as much as the whole history. */
export function applyToSession(session: Session, event: SessionEvent): void {
  if (event.type === 'session.erased') {
    Object.assign(session, initialSession(session.id), { erased: true, served: undefined });
    return;
  }
  const before = session.record;
  session.record = evolveSessionRecord(before, event);
  applyToAuthorship(session.authorship, event, before, session.record);
  if (event.type === 'session.created') session.inherited = event.data.history ?? [];
  if (event.type === 'session.configured') applyToRuntime(session.runtime, event);
  if (event.type === 'message.completed') noteAnswer(session, event);
  if (event.type === 'run.requested') {
    const parentId = event.data.parent_run_id;
    const run = newRun(
      event,
      parentId === undefined ? undefined : requireRun(session, parentId),
      session.record.user_id,
    );
    if (run.parent) adopt(run.parent, run, event);
    if (event.data.replaces !== undefined)
      replaceFrom(session, requireRun(session, event.data.replaces));
    session.runs.set(event.run_id, run);
    session.live.add(run);
  } else if (event.run_id !== undefined) {
    const run = requireRun(session, event.run_id);
    applyToRun(run, event);
    // The runtime may change while the call is under way, and must not be taken for what it ran under.
    if (run.draft) run.draft.asked ??= askedOf(session.runtime, run);
  }
  schedule(session, session.record, event);
}

function replaceFrom({ turns, queue }: Session, first: Run): void {
  for (const run of [first, ...turns.slice(first.turn?.index ?? turns.length), ...queue])
    run.replaced = true;
}

function askedOf(runtime: RuntimeState, run: Run): Draft['asked'] {
  return {
    model: optionsNow(runtime, run).model,
    intent: intentOf(runtime, run.options),
    onOwnKey: hasOwnKey(runtime, run.record.provider),
  };
}

function noteAnswer(session: Session, { run_id, time, data }: EventOf<'message.completed'>): void {
  const run = requireRun(session, run_id);
  const { provider } = run.record;
  for (const { id } of callsOf(data.content)) session.callIds.add(id);
  // An agent that is called as a tool has a route of its own, which must not move the conversation.
  if (!provider || data.partial || run.callId !== undefined) return;
  const { model: askedModel, intent } = run.draft?.asked ?? {};
  const home = run.inPlaceOf?.provider ?? provider;
  session.served = {
    provider,
    askedModel,
    home,
    intent,
    at: Date.parse(time),
    responseId: data.response_id,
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
