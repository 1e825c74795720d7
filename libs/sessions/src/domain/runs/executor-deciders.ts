import {
  textOf,
  type DataOf,
  type Failure,
  type ModelHome,
  type NewRunEvent,
  type NewSessionEvent,
  type Piece,
  type Price,
  type Repair,
} from '@runnel/contracts';
import { summaryFor } from '../prompt/prompt';
import type { Session } from '../sessions/session';
import { endSession } from '../sessions/session-deciders';
import { isInFlight, outcomeUnknown, withUniqueCallIds } from '../tools/tool-call';
import { dueCancel } from './cancel-deciders';
import { failed, failure, owesWorkspace, terminalEvent, totalsOf } from './ending';
import { requestLearning } from './learning';
import { payerOf, withPayer, type CallRecord } from './payer';
import { about, isEnding, type Run } from './run';
import { evolveRunRecord } from './run-record';

/** For an event that is tried before it is stored. */
const UNSTAMPED = { id: '', version: 0, time: '', tenant: '', sequence: 0 };

/** An executor's right to write to a run. */
export interface Lease {
  runId: string;
  claim: number;
}

/** Where a model call goes. */
export interface Route {
  provider: string | null;
  model: string | null;
  price?: Price;
  in_place_of?: ModelHome;
}

export interface ClaimRun extends Route {
  runId: string;
  /** The sequence of the delivered event, and how often it has been delivered. */
  sequence: number;
  delivery: number;
  maxCrashes: number;
}

/** What a discarded call had used. It is the operator's cost. */
export type Wasted = Pick<DataOf<'message.discarded'>, 'usage' | 'price' | 'cost_usd'>;

function discard(
  run: Run,
  reason: DataOf<'message.discarded'>['reason'],
  wasted?: Wasted,
): NewRunEvent[] {
  if (!run.draft) return [];
  return [
    {
      type: 'message.discarded',
      ...about(run),
      data: {
        message_id: run.draft.messageId,
        reason,
        ...wasted,
        ...(wasted?.usage && { payer: payerOf(run) }),
      },
    },
  ];
}

/** Starts a run, or takes it from a holder whose delivery has been superseded. */
export function claimRun(session: Session, command: ClaimRun): NewRunEvent[] {
  const { runId, sequence, delivery, maxCrashes } = command;
  const run = session.runs.get(runId);
  if (run?.enabledBy !== sequence || dueCancel(session, run) || (run.cancelling && run.draft))
    return [];
  if (run.leaseholder && run.leaseholder.delivery >= delivery) return [];

  const lost = discard(run, 'executor_lost');
  const mustEnd = run.cancelling !== undefined || run.failing !== undefined;
  if (run.record.status === 'paused' && !mustEnd) {
    return [
      ...lost,
      ...run.open.filter((call) => isInFlight(run, call)).map((call) => outcomeUnknown(run, call)),
    ];
  }
  const crashes = run.crashes + (run.leaseholder ? 1 : 0);
  const error = {
    code: 'executor_lost',
    message: `The run lost its executor ${crashes} times, so it was not tried again.`,
  };
  // One more executor is risked on the run's workspace.
  if (mustEnd && crashes > maxCrashes) return [terminalEvent(run)];
  if (!mustEnd && crashes >= maxCrashes && !run.workspace) return [...lost, failed(run, error)];
  if (!mustEnd && lost.length > 0 && session.record?.status !== 'active') return lost;

  const attempt = run.record.attempt + (run.attemptSpent || lost.length > 0 ? 1 : 0);
  // A run that makes no call next stays with the provider that it has.
  const { provider, model, price, in_place_of } =
    isEnding(run) || run.open.length > 0
      ? { ...run.record, price: run.price, in_place_of: run.inPlaceOf }
      : command;
  return [
    ...lost,
    ...(!mustEnd && crashes >= maxCrashes ? [failure(run, error)] : []),
    ...start(run, { provider, model, price, in_place_of }, attempt, delivery),
  ];
}

function start(run: Run, route: Route, attempt: number, delivery: number): NewRunEvent[] {
  const { provider, model, price, in_place_of } = route;
  const { prompt, record } = run;
  const data = { provider, model, price, in_place_of, delivery };
  const started = { type: 'run.started', run_id: record.id, attempt, data } as const;
  if (!prompt || prompt.announced) return [started];
  const { id, version } = prompt;
  return [{ type: 'prompt.rendered', ...about(run), data: { id, version } }, started];
}

/** Whether these events are a request alone, for a turn that gets a slot at once. */
export function startsAtOnce(session: Session, events: NewSessionEvent[]): boolean {
  const [request, ...others] = events;
  const { record, slots, queue } = session;
  return (
    request?.type === 'run.requested' &&
    others.length === 0 &&
    request.data.start &&
    request.data.parent_run_id === undefined &&
    record?.status === 'active' &&
    slots.size + queue.size < record.max_concurrent_runs
  );
}

/** What the first delivery of such a request would claim. */
export function claimAtOnce(run: Run, route: Route): NewRunEvent[] {
  return start(run, route, run.record.attempt + 1, 1);
}

export function leasedRun(session: Session, { runId, claim }: Lease): Run | undefined {
  const run = session.runs.get(runId);
  return run?.leaseholder?.claim === claim ? run : undefined;
}

/** `text` is everything so far, so a repeat or a retry stores nothing twice. */
export function checkpoint(
  session: Session,
  lease: Lease,
  messageId: string,
  text: readonly Piece[],
): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (run?.draft?.messageId !== messageId) return [];
  const stored = new Map(run.draft.pieces.map((p) => [p.part, p.offset + p.text.length]));
  const pieces = text.flatMap((whole) => {
    const offset = stored.get(whole.part) ?? 0;
    return whole.text.length > offset ? [{ ...whole, offset, text: whole.text.slice(offset) }] : [];
  });
  if (pieces.length === 0) return [];
  return [{ type: 'message.checkpointed', ...about(run), data: { message_id: messageId, pieces } }];
}

export function storeAnswer(session: Session, lease: Lease, answer: CallRecord): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (run?.draft?.messageId !== answer.message_id) return [];
  const content = withUniqueCallIds(answer.content, answer.message_id, session.callIds);
  const {
    trial: repair,
    record: { provider, model },
  } = run;
  return [
    ...(repair && Object.keys(repair).length > 0
      ? [{ type: 'context.repaired', ...about(run), data: { repair, provider, model } } as const]
      : []),
    { type: 'message.completed', ...about(run), data: withPayer(run, { ...answer, content }) },
  ];
}

/**
 * Stores an answer together with the run's ending, if nothing can be due between the two. That saves
 * a way to the broker and back. The caller must know that no limit applies to the run.
 */
export function storeLastAnswer(
  session: Session,
  lease: Lease,
  answer: CallRecord,
): NewSessionEvent[] {
  const events = storeAnswer(session, lease, answer);
  const [stored] = events;
  const run = leasedRun(session, lease);
  const isLast =
    run?.record.status === 'running' &&
    stored?.type === 'message.completed' &&
    !(answer.uses_tools ?? answer.pauses ?? answer.warnings) &&
    !isEnding(run) &&
    run.inbox.length === 0 &&
    session.record?.title_source !== 'pending';
  if (!isLast) return events;
  const record = evolveRunRecord(run.record, { ...stored, ...UNSTAMPED, session_id: session.id });
  return [...events, ...endingOf(session, { ...run, record, answered: true })];
}

/** Charges an answer that does not match its schema, and takes it back so that the model can try again. */
export function rejectAnswer(
  session: Session,
  lease: Lease,
  answer: CallRecord,
  error: Failure,
): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (run?.draft?.messageId !== answer.message_id || isEnding(run)) return [];
  const { usage, price, cost_usd, payer } = withPayer(run, answer);
  const { provider, model, attempt } = run.record;
  const data = { text: textOf(answer.content), error, usage, price, cost_usd, payer };
  const to = { provider: provider ?? '', model, price: run.price, in_place_of: run.inPlaceOf };
  return [
    { type: 'output.rejected', ...about(run), data },
    ...discard(run, 'invalid_output'),
    ...reroute(session, lease, { to, attempt, error, free: true }).filter(
      ({ type }) => type === 'run.rerouted',
    ),
  ];
}

/** Ends a run that only makes side calls. */
export function concludeCompaction(session: Session, lease: Lease): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (!run || isEnding(run) || dueCancel(session, run)) return [];
  if (run.summaryError) return [failed(run, run.summaryError)];
  const text = run.titles
    ? session.record?.title
    : summaryFor(session, run, session.context.repair)?.text;
  const output = { text: (run.learns ? undefined : text) ?? '' };
  return [
    {
      type: 'run.completed',
      ...about(run),
      data: { output, stop_reason: 'end_turn', ...totalsOf(run) },
    },
  ];
}

export interface Reroute {
  to: Route & { provider: string };
  /** The attempt that this reroute follows, so that a repeat moves nothing twice. */
  attempt: number;
  error?: Failure;
  /** Given if viewers may have seen any text of the failed call. */
  shown?: Wasted;
  /** The failure uses up no attempt. */
  free?: boolean;
  repair?: Repair;
}

export function reroute(
  session: Session,
  lease: Lease,
  { to, attempt, error, shown, free, repair }: Reroute,
): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (run?.record.attempt !== attempt || isEnding(run)) return [];
  const { provider: from, model, status } = run.record;
  const isSame =
    from === to.provider && model === to.model && run.inPlaceOf?.model === to.in_place_of?.model;
  if (!error && isSame) return [];
  const discarded = shown ? discard(run, 'provider_failed', shown) : [];
  // The discard frees a paused run, which starts a new attempt when it is resumed.
  if (error && status === 'paused') return discard(run, 'provider_failed', shown);
  const data = {
    from,
    to: to.provider,
    reason: error?.code ?? 'candidates_changed',
    error,
    model: to.model,
    price: to.price,
    in_place_of: to.in_place_of,
    ...(free && { free }),
    ...(repair && { repair }),
  };
  return [
    ...discarded,
    { type: 'run.rerouted', run_id: lease.runId, attempt: attempt + (error ? 1 : 0), data },
  ];
}

/** Ends a run that has its answer, its failure or its cancel. No call may be under way. */
export function concludeRun(session: Session, lease: Lease): NewSessionEvent[] {
  const run = leasedRun(session, lease);
  return run && isEnding(run) ? endingOf(session, run) : [];
}

function endingOf(session: Session, run: Run): NewSessionEvent[] {
  if (owesWorkspace(run) || dueCancel(session, run)) return [];
  const ending = terminalEvent(run);
  const learning = ending.type === 'run.completed' ? requestLearning(session, run) : [];
  if (learning.length > 0) return [...learning, ending];
  // A follow-up would end the run's one-shot session too, but a round trip later.
  const isLast =
    ending.type === 'run.completed' && session.record?.one_shot && session.runs.size === 1;
  return isLast ? [ending, ...endSession(session, { status: 'completed' })] : [ending];
}

export function failRun(
  session: Session,
  lease: Lease,
  error: Failure,
  shown?: Wasted,
): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (!run || run.cancelling || run.failing) return [];
  return [...(shown ? discard(run, 'provider_failed', shown) : []), failure(run, error)];
}

/** Gives the run up without counting that as a crash. `wasted` is that of a call that was cut off. */
export function handOver(session: Session, lease: Lease, wasted?: Wasted): NewRunEvent[] {
  const run = leasedRun(session, lease);
  if (!run) return [];
  return wasted && run.draft
    ? discard(run, 'executor_stopped', wasted)
    : [{ type: 'run.released', ...about(run), data: {} }];
}

/** Records a step of the executor's own, such as a snapshot, if it still holds the run. */
export function note(
  session: Session,
  lease: Lease,
  event: Pick<NewRunEvent, 'type' | 'data'>,
): NewRunEvent[] {
  const run = leasedRun(session, lease);
  return run ? [{ ...event, ...about(run) } as NewRunEvent] : [];
}
