import type { DataOf, Failure, NewRunEvent, Output, Piece, Usage } from '@runnel/contracts';
import type { Session } from '../sessions/session';
import { finishCancel } from './cancel-deciders';
import { about, type Run } from './run';

/** An executor's right to write to a run. */
export interface Lease {
  runId: string;
  claim: number;
}

export interface ClaimRun {
  runId: string;
  /** The sequence of the delivered event, and how often it has been delivered. */
  sequence: number;
  delivery: number;
  provider: string | null;
  model: string | null;
  maxCrashes: number;
}

type DiscardReason = DataOf<'message.discarded'>['reason'];

function discard(run: Run, reason: DiscardReason, usage?: Usage): NewRunEvent[] {
  if (!run.draft) return [];
  const data = { message_id: run.draft.messageId, reason, ...(usage && { usage }) };
  return [{ type: 'message.discarded', ...about(run), data }];
}

/** Starts a run, or takes it from a holder whose delivery has been superseded. */
export function claimRun(session: Session, command: ClaimRun): NewRunEvent[] {
  const { runId, sequence, delivery, provider, model, maxCrashes } = command;
  const run = session.runs.get(runId);
  if (run?.enabledBy !== sequence || run.cancelling) return [];
  if (run.holder && run.holder.delivery >= delivery) return [];

  const lost = discard(run, 'executor_lost');
  if (run.record.status === 'paused') return lost;
  if (run.crashes + lost.length >= maxCrashes) {
    const message = `The run lost its executor ${maxCrashes} times, so it was not tried again.`;
    const data = { error: { code: 'executor_lost', message }, usage: run.record.usage };
    return [...lost, { type: 'run.failed', ...about(run), data }];
  }
  if (lost.length > 0 && session.record?.status !== 'active') return lost;
  const attempt = run.record.attempt + (run.attemptSpent || lost.length > 0 ? 1 : 0);
  // A run with its answer only needs its ending, and stays with the provider that gave it.
  const source = run.answered ? run.record : { provider, model };
  const data = { provider: source.provider, model: source.model, delivery };
  return [...lost, { type: 'run.started', run_id: runId, attempt, data }];
}

export function heldRun(session: Session, { runId, claim }: Lease): Run | undefined {
  const run = session.runs.get(runId);
  return run?.holder?.claim === claim ? run : undefined;
}

/** `text` is everything so far, so a repeat or a retry stores nothing twice. */
export function checkpoint(
  session: Session,
  lease: Lease,
  messageId: string,
  text: readonly Piece[],
): NewRunEvent[] {
  const run = heldRun(session, lease);
  if (run?.draft?.messageId !== messageId) return [];
  const stored = new Map(run.draft.pieces.map((p) => [p.part, p.offset + p.text.length]));
  const pieces = text.flatMap((whole) => {
    const offset = stored.get(whole.part) ?? 0;
    return whole.text.length > offset ? [{ ...whole, offset, text: whole.text.slice(offset) }] : [];
  });
  if (pieces.length === 0) return [];
  return [{ type: 'message.checkpointed', ...about(run), data: { message_id: messageId, pieces } }];
}

export function storeAnswer(
  session: Session,
  lease: Lease,
  answer: DataOf<'message.completed'>,
): NewRunEvent[] {
  const run = heldRun(session, lease);
  if (run?.draft?.messageId !== answer.message_id) return [];
  return [{ type: 'message.completed', ...about(run), data: answer }];
}

export function completeRun(session: Session, lease: Lease): NewRunEvent[] {
  const run = heldRun(session, lease);
  if (run?.cancelling) return finishCancel(session, lease.runId);
  if (!run?.answered) return [];
  const { usage, stop_reason } = run.record;
  const data = { output: finalOutput(run), usage, stop_reason: stop_reason ?? 'unknown' };
  return [{ type: 'run.completed', ...about(run), data }];
}

/** `shown` is the usage of the failed call, if viewers may have seen any of its text. */
export function failRun(
  session: Session,
  lease: Lease,
  error: Failure,
  shown?: Usage,
): NewRunEvent[] {
  const run = heldRun(session, lease);
  if (!run || run.cancelling) return [];
  return [
    ...(shown ? discard(run, 'provider_failed', shown) : []),
    { type: 'run.failed', ...about(run), data: { error, usage: run.record.usage } },
  ];
}

/** Gives the run up on shutdown, without counting that as a crash. */
export function handOver(session: Session, lease: Lease, usage?: Usage): NewRunEvent[] {
  const run = heldRun(session, lease);
  return run && !run.cancelling ? discard(run, 'executor_stopped', usage) : [];
}

function finalOutput({ record: { output }, options }: Run): Output {
  if (!options.response_schema) return output;
  try {
    return { ...output, json: JSON.parse(output.text) };
  } catch {
    // A refusal or a cut answer is no JSON; its stop reason says which.
    return output;
  }
}
