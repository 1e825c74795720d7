import type {
  CancelReason,
  EventOf,
  Message,
  Piece,
  RunEvent,
  RunOptions,
  RunRecord,
} from '@runnel/contracts';
import { answerId } from '../ids';
import { hasEnded } from '../sessions/session-record';
import { answerMessage, inputMessages } from '../transcript/content';
import { evolveRunRecord } from './run-record';

/** The answer that an executor is writing now. */
export interface Draft {
  readonly messageId: string;
  /** The text that checkpoints have made durable. */
  readonly pieces: Piece[];
  /** Any text beyond the pieces was published after this time. */
  since: string;
}

export interface Run {
  record: RunRecord;
  readonly options: RunOptions;
  readonly traceparent: string | undefined;
  /** The sequences of its first and its terminal event. */
  readonly requestedAt: number;
  endedAt?: number;
  /** It waits for `execute`. */
  deferred: boolean;
  /** Its place in the conversation, and the sequence at which it got it. */
  turn?: { index: number; sequence: number };
  /** The sequence of the event whose delivery is responsible for it. */
  enabledBy?: number;
  /** `claim` is the sequence of its `run.started`, and fences every earlier executor. */
  holder?: { claim: number; delivery: number; since: string };
  draft?: Draft;
  cancelling?: CancelReason;
  readonly messages: Message[];
  /** Input that came during a model call, and follows its answer. */
  inbox: Message[];
  /** The last message is the model's, so no call is due. */
  answered: boolean;
  /** Finished model calls. */
  steps: number;
  /** This attempt's message id is used up, so the next claim is a new attempt. */
  attemptSpent: boolean;
  crashes: number;
  /** Time under earlier holders. */
  spentMs: number;
}

export function newRun(event: EventOf<'run.requested'>): Run {
  return {
    record: evolveRunRecord(undefined, event),
    options: event.data.options,
    traceparent: event.traceparent,
    requestedAt: event.sequence,
    deferred: !event.data.start,
    messages: inputMessages(event),
    inbox: [],
    answered: false,
    steps: 0,
    attemptSpent: true,
    crashes: 0,
    spentMs: 0,
  };
}

export function applyToRun(run: Run, event: RunEvent): void {
  run.record = evolveRunRecord(run.record, event);
  switch (event.type) {
    case 'run.queued':
      run.deferred = false;
      break;
    case 'run.started':
      release(run, event.time);
      run.holder = { claim: event.sequence, delivery: event.data.delivery, since: event.time };
      run.attemptSpent = false;
      openDraft(run, event.time);
      break;
    case 'run.resumed':
      run.inbox.push(...inputMessages(event));
      if (!run.draft) takeInbox(run);
      break;
    case 'run.cancelling':
      run.cancelling = event.data.reason;
      break;
    case 'message.checkpointed':
      run.draft?.pieces.push(...event.data.pieces);
      if (run.draft) run.draft.since = event.time;
      break;
    case 'message.completed':
      run.messages.push(answerMessage(event, run.record));
      run.draft = undefined;
      run.answered = true;
      run.steps += 1;
      takeInbox(run);
      if (run.record.status === 'running' && !run.cancelling) openDraft(run, event.time);
      break;
    case 'message.discarded':
      run.draft = undefined;
      run.attemptSpent = true;
      takeInbox(run);
      if (event.data.reason === 'executor_lost') run.crashes += 1;
      if (event.data.reason !== 'provider_failed') release(run, event.time);
      break;
    default:
  }
  if (hasEnded(run.record)) {
    run.endedAt ??= event.sequence;
    run.draft = undefined;
    release(run, event.time);
  } else if (run.record.status === 'paused' && !run.draft && !run.cancelling) {
    release(run, event.time);
  }
}

function openDraft(run: Run, since: string): void {
  if (run.answered) return;
  const messageId = answerId(run.record.id, run.record.attempt, run.steps + 1);
  run.draft = { messageId, pieces: [], since };
}

function takeInbox(run: Run): void {
  if (run.inbox.length === 0) return;
  run.messages.push(...run.inbox);
  run.inbox = [];
  run.answered = false;
}

function release(run: Run, time: string): void {
  if (run.holder) run.spentMs += Math.max(0, Date.parse(time) - Date.parse(run.holder.since));
  run.holder = undefined;
}

/** The fields that tie an event to a run and its attempt. */
export function about({ record }: Run): { run_id: string; attempt?: number } {
  return record.attempt > 0
    ? { run_id: record.id, attempt: record.attempt }
    : { run_id: record.id };
}

/** Whether a caller who waits for the run has nothing more to wait for. */
export function isAtRest(run: Run): boolean {
  return hasEnded(run.record) || run.record.status === 'paused';
}
