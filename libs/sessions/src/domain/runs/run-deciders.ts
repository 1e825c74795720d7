import {
  formatUsd,
  NO_USAGE,
  ownerOf,
  RunnelError,
  type DataOf,
  type InputOf,
  type Message,
  type NewSessionEvent,
  type RunOptions,
  type RunStatus,
  type SessionRecord,
  type Utterance,
} from '@runnel/contracts';
import { isSameJson, patchField } from '@runnel/json';
import { closingDue } from '../sessions/follow-up';
import { requireRecord, requireRun, type Session } from '../sessions/session';
import { sessionEnded } from '../sessions/session-deciders';
import { hasEnded } from '../sessions/session-record';
import { callsOf } from '../tools/tool-call';
import { lastAnswerOf } from '../transcript/transcript';
import { voidTitle } from '../sessions/written-title';
import { dueCancel, interruptSession } from './cancel-deciders';
import { failed } from './ending';
import { retractFrom } from './learning';
import { about, isEnding, isScheduled, lineOf, type Run } from './run';

const MAX_SCHEDULED = 1000;

export interface RequestRun {
  runId: string;
  data: DataOf<'run.requested'>;
  byUser?: boolean;
  /** How many levels of children a run may have, and how many children a session may have live. */
  bounds: { child_depth: number; live_children: number };
}

export function requestRun(
  session: Session,
  { runId, data, bounds, byUser = false }: RequestRun,
): NewSessionEvent[] {
  const record = requireOpen(session);
  const retitles =
    data.replaces !== undefined &&
    session.inherited.length === 0 &&
    [...session.turns, ...session.queue].find(({ replaced }) => !replaced)?.record.id ===
      data.replaces;
  const request = {
    type: 'run.requested',
    run_id: runId,
    data: retitles ? { ...data, retitles } : data,
  } as const;
  requireCallsFor(session, data.input);
  if (
    data.replaces !== undefined &&
    (data.parent_run_id !== undefined || requireRun(session, data.replaces).parent)
  )
    throw new RunnelError(
      'invalid_request',
      'replaces is for turns of the conversation, and not for child runs',
    );
  if (data.parent_run_id !== undefined) {
    requireRoomForChild(session, requireParent(session, data.parent_run_id), bounds);
    return [request];
  }
  if (data.records && (record.status !== 'active' || session.slots.size + session.queue.size > 0))
    throw new RunnelError(
      'session_busy',
      'Messages can be added only to an active session that has no live run. Retry when it is idle.',
    );
  const scheduled = [...session.live].filter(isScheduled).length;
  if (data.start_at !== undefined) {
    if (scheduled < MAX_SCHEDULED) return [request];
    throw new RunnelError(
      'max_runs_exceeded',
      `A session can have at most ${MAX_SCHEDULED} runs that wait for their start_at.`,
    );
  }
  const steered = runToSteer(session, record, data, byUser);
  if (steered)
    return [
      { type: 'run.steered', ...about(steered), data: { input: data.input, request_id: runId } },
    ];
  const { start, options } = data;
  const interrupted = start ? makeRoom(session, record, options) : [];
  const mustWait = !start || record.status !== 'active' || isBusy(session, record);
  const waiting = session.live.size - session.active.size - scheduled;
  const interrupts = start && options.on_busy === 'interrupt' && session.slots.size > 0;
  if (mustWait && waiting >= record.max_queued_runs + (interrupts ? 1 : 0)) {
    throw new RunnelError(
      'max_runs_exceeded',
      `The session has ${waiting} waiting runs, which is its max_queued_runs. Retry when one has started.`,
    );
  }
  if (data.replaces === undefined) return [...interrupted, request];
  const first = requireRun(session, data.replaces);
  const untitled = voidTitle(session, ({ sequence }) => sequence >= first.requestedAt);
  return [...interrupted, ...retractFrom(session, first), ...untitled, request];
}

/** Ends a run that only adds its input, in the append that accepts it. */
export function recorded(runId: string, accountId: string): NewSessionEvent {
  const totals = { usage: NO_USAGE, cost_usd: formatUsd(0n), account_id: accountId };
  return {
    type: 'run.completed',
    run_id: runId,
    data: { output: { text: '' }, stop_reason: 'end_turn', purpose: 'messages', ...totals },
  };
}

/** Past this many messages that wait for a run's next call, further input is queued. */
const MAX_INBOX = 1000;

/** The newest run that holds a slot and will call its model again. Without one, the input starts a run. */
function runToSteer(
  session: Session,
  record: SessionRecord,
  data: RequestRun['data'],
  byUser: boolean,
): Run | undefined {
  const { options, start, replaces, input } = data;
  if (options.on_busy !== 'steer' || !start || replaces !== undefined || !isBusy(session, record))
    return undefined;
  const isPlain = input.every(
    ({ role, content }) => role === 'user' && content.every(({ type }) => type !== 'tool_result'),
  );
  // A key's run may have tools and options that the user could not have asked for.
  const takesInput = (run: Run): boolean =>
    !isEnding(run) &&
    !dueCancel(session, run) &&
    !run.compacts &&
    !run.replaced &&
    !run.options.end_on_tool_call &&
    (run.byUser || !byUser) &&
    run.inbox.length + input.length <= MAX_INBOX;
  return isPlain ? [...session.slots].findLast(takesInput) : undefined;
}

export function requireParent(session: Session, parentId: string): Run {
  if ((ownerOf('run', parentId) ?? session.id) !== session.id) {
    throw new RunnelError(
      'run_session_mismatch',
      'parent_run_id must name a run of the same session.',
    );
  }
  return requireRun(session, parentId);
}

export function executeRun(session: Session, runId: string): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'execute', 'pending');
  if (!run.deferred) {
    throw new RunnelError('invalid_transition', 'Cannot execute a run that is already queued.');
  }
  const record = requireOpen(session);
  const interrupted = run.parent ? [] : makeRoom(session, record, run.options);
  return [...interrupted, { type: 'run.queued', ...about(run), data: {} }];
}

/** Queues a run whose `start_at` has come. Nobody is there to be refused, so a refusal fails the run. */
export function startScheduled(session: Session, runId: string): NewSessionEvent[] {
  const run = session.runs.get(runId);
  if (!run || !isScheduled(run) || dueCancel(session, run)) return [];
  try {
    return executeRun(session, runId);
  } catch (error) {
    if (!(error instanceof RunnelError)) throw error;
    return [failed(run, { code: error.code, message: error.message })];
  }
}

export function rateRun(
  session: Session,
  { run_id, score, comment }: InputOf<'GiveFeedback'>,
): NewSessionEvent[] {
  const run = requireRun(session, run_id);
  const { feedback } = run.record;
  const isSame = feedback?.score === score && feedback.comment === (comment ?? null);
  return isSame ? [] : [{ type: 'run.rated', ...about(run), data: { score, comment } }];
}

export function pauseRun(session: Session, runId: string): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'pause', 'running');
  return [{ type: 'run.paused', ...about(run), data: {} }];
}

export function resumeRun(session: Session, runId: string, input: Utterance[]): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'resume', 'paused');
  requireOpen(session);
  if (run.waiting) {
    throw new RunnelError(
      'invalid_transition',
      'Cannot resume a run that waits for answers. Answer each of its waiting_for.',
    );
  }
  return [{ type: 'run.resumed', ...about(run), data: { input } }];
}

export function updateRun(session: Session, patch: InputOf<'UpdateRun'>): NewSessionEvent[] {
  const run = requireRun(session, patch.run_id);
  const { labels, metadata } = run.record;
  const data = {
    labels: patchField(labels, patch.labels) as Record<string, string>,
    metadata: patchField(metadata, patch.metadata),
  };
  const same = isSameJson(data, { labels, metadata });
  return same ? [] : [{ type: 'run.updated', ...about(run), data }];
}

/** No provider would be told of a result whose call is not in the answer before it. */
function requireCallsFor(session: Session, input: Utterance[]): void {
  const callsIn = (answer: Utterance | Message | undefined): Set<string> =>
    new Set(callsOf(answer?.content ?? []).map(({ id }) => id));
  let calls: Set<string> | undefined;
  for (const message of input) {
    if (message.role === 'assistant') calls = callsIn(message);
    for (const result of message.content.filter((part) => part.type === 'tool_result')) {
      calls ??= callsIn(lastAnswerOf(session).answer);
      if (!calls.has(result.call_id))
        throw new RunnelError(
          'invalid_request',
          `input has a result for the call ${JSON.stringify(result.call_id)}, which the answer before it did not make`,
        );
    }
  }
}

function requireOpen(session: Session): SessionRecord {
  const record = requireRecord(session);
  if (hasEnded(record)) throw sessionEnded(record);
  const closing = closingDue(session);
  if (closing) throw sessionEnded({ ...record, status: closing.status });
  return record;
}

function requireStatus(session: Session, runId: string, move: string, from: RunStatus): Run {
  const run = requireRun(session, runId);
  const status =
    (run.cancelling ?? run.failing) && !hasEnded(run.record) ? 'ending' : run.record.status;
  if (status !== from) {
    throw new RunnelError(
      'invalid_transition',
      `Cannot ${move} a run that is ${status}: it must be ${from}.`,
    );
  }
  return run;
}

function requireRoomForChild(
  session: Session,
  parent: Run,
  { child_depth, live_children }: RequestRun['bounds'],
): void {
  if (lineOf(parent).length > child_depth) {
    throw new RunnelError(
      'max_depth_exceeded',
      `Child runs nest at most ${child_depth} deep (limits.child_depth).`,
    );
  }
  if ([...session.live].filter((run) => run.parent).length >= live_children) {
    throw new RunnelError(
      'max_runs_exceeded',
      `The session is at limits.live_children (${live_children}).`,
    );
  }
}

function isBusy(session: Session, record: SessionRecord): boolean {
  return session.slots.size + session.queue.size >= record.max_concurrent_runs;
}

function makeRoom(session: Session, record: SessionRecord, options: RunOptions): NewSessionEvent[] {
  if (!isBusy(session, record)) return [];
  if (options.on_busy === 'reject') {
    throw new RunnelError(
      'session_busy',
      'The session has no free slot and on_busy is "reject". Retry later, or use "enqueue".',
    );
  }
  return options.on_busy === 'interrupt' ? interruptSession(session, false) : [];
}
