import { RunnelError } from '@runnel/contracts';
import type {
  Agent,
  InputOf,
  JsonObject,
  NewSessionEvent,
  RunOptions,
  RunStatus,
  SessionRecord,
  Utterance,
} from '@runnel/contracts';
import { mergePatch, patchField } from '../merge-patch';
import { requireRecord, requireRun, type Session } from '../sessions/session';
import { followUp, sessionEnded } from '../sessions/session-deciders';
import { hasEnded } from '../sessions/session-record';
import { cancelEvents } from './cancel-deciders';
import { about, type Run } from './run';

export interface RequestRun {
  runId: string;
  input: Utterance[];
  agent: Agent;
  options: RunOptions;
  labels?: Record<string, string>;
  metadata?: JsonObject;
  start?: boolean;
}

/** The agent's options, then the session's, then the request's. */
export function mergeOptions(agent: Agent, session: SessionRecord, own: RunOptions): RunOptions {
  const { system_prompt: system } = session.context;
  const layers = [
    agent.options,
    typeof system === 'string' ? { system } : {},
    session.run_defaults,
    own,
  ];
  return layers.reduce<RunOptions>((merged, layer: RunOptions) => {
    const next = { ...merged, ...layer };
    // A model's name means nothing to another provider.
    const moved = merged.provider && layer.provider && layer.provider !== merged.provider;
    if (moved && !layer.model) delete next.model;
    if (merged.provider_options && layer.provider_options) {
      next.provider_options = mergePatch(merged.provider_options, layer.provider_options);
    }
    return next;
  }, {});
}

export function requestRun(session: Session, command: RequestRun): NewSessionEvent[] {
  const { runId, input, agent, labels = {}, metadata = {}, start = true } = command;
  const record = requireOpen(session);
  const options = mergeOptions(agent, record, command.options);
  const interrupted = start ? makeRoom(session, record, options) : [];
  const mustWait = !start || record.status !== 'active' || isBusy(session, record);
  const waiting = session.live.size - session.slots.size;
  const interrupts = start && options.on_busy === 'interrupt' && session.slots.size > 0;
  if (mustWait && waiting >= record.max_queued_runs + (interrupts ? 1 : 0)) {
    throw new RunnelError(
      'max_runs_exceeded',
      `The session has ${waiting} waiting runs, which is its max_queued_runs. Retry when one has started.`,
    );
  }
  const data = { input, options, agent_id: agent.id, agent_version: agent.version, start };
  return [
    ...interrupted,
    { type: 'run.requested', run_id: runId, data: { ...data, labels, metadata } },
  ];
}

export function executeRun(session: Session, runId: string): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'execute', 'pending');
  if (!run.deferred) {
    throw new RunnelError('invalid_transition', 'Cannot execute a run that is already queued.');
  }
  const interrupted = makeRoom(session, requireOpen(session), run.options);
  return [...interrupted, { type: 'run.queued', ...about(run), data: {} }];
}

export function pauseRun(session: Session, runId: string): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'pause', 'running');
  return [{ type: 'run.paused', ...about(run), data: {} }];
}

export function resumeRun(session: Session, runId: string, input: Utterance[]): NewSessionEvent[] {
  const run = requireStatus(session, runId, 'resume', 'paused');
  requireOpen(session);
  return [{ type: 'run.resumed', ...about(run), data: { input } }];
}

export function updateRun(session: Session, patch: InputOf<'UpdateRun'>): NewSessionEvent[] {
  const run = requireRun(session, patch.run_id);
  const { labels, metadata } = run.record;
  const data = {
    labels: patchField(labels, patch.labels) as Record<string, string>,
    metadata: patchField(metadata, patch.metadata),
  };
  const same = JSON.stringify(data) === JSON.stringify({ labels, metadata });
  return same ? [] : [{ type: 'run.updated', ...about(run), data }];
}

function requireOpen(session: Session): SessionRecord {
  const record = requireRecord(session);
  if (hasEnded(record)) throw sessionEnded(record);
  if (followUp(session).length > 0) throw sessionEnded({ ...record, status: 'completed' });
  return record;
}

function requireStatus(session: Session, runId: string, move: string, from: RunStatus): Run {
  const run = requireRun(session, runId);
  const status = run.cancelling && !hasEnded(run.record) ? 'being cancelled' : run.record.status;
  if (status !== from) {
    throw new RunnelError(
      'invalid_transition',
      `Cannot ${move} a run that is ${status}: it must be ${from}.`,
    );
  }
  return run;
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
  if (options.on_busy !== 'interrupt') return [];
  return [...session.slots].flatMap((run) => cancelEvents(run, 'interrupted'));
}
