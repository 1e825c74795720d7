import { isByUser } from '@runnel/access/domain';
import { parseUsd, type EventOf, type Payer, type RunEvent } from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { hasEnded } from '../sessions/session-record';
import { applyToCalls, callsOf, isInFlight, resultsMessage } from '../tools/tool-call';
import { answerId, answerMessage, inputMessages } from '../transcript/messages';
import { accountIdOf } from './payer';
import { isEnding, type Run } from './run';
import { evolveRunRecord, withChild } from './run-record';

export function newRun(
  event: EventOf<'run.requested'>,
  parent: Run | undefined,
  userId: string | null,
): Run {
  const { options, own = [], prompt, user_system, call_id, start } = event.data;
  return {
    record: evolveRunRecord(undefined, event),
    options,
    own,
    prompt: prompt && { ...prompt },
    userSystem: user_system,
    traceparent: event.traceparent,
    byUser: isByUser(event),
    compacts: event.data.compacts ?? false,
    titles: event.data.titles ?? false,
    learns: event.data.learns ?? false,
    remembered: [],
    records: event.data.records ?? false,
    client: event.data.client,
    parent,
    callId: call_id,
    children: [],
    account: { account_id: accountIdOf(event.tenant, userId), user_id: userId },
    requestedAt: event.sequence,
    deferred: !start,
    waiting: false,
    crashes: 0,
    spentMs: 0,
    messages: inputMessages(event),
    inbox: [],
    lateInputs: 0,
    repairs: 0,
    repair: {},
    summaries: 0,
    rejectedOutputs: [],
    answered: false,
    steps: 0,
    attemptSpent: true,
    failed: [],
    debited: 0n,
    calls: new Map(),
    open: [],
    violations: new Map(),
  };
}

export function adopt(parent: Run, child: Run, event: EventOf<'run.requested'>): void {
  parent.record = withChild(parent.record, event);
  parent.children.push(child);
  const call = parent.calls.get(child.callId ?? '');
  if (call) call.child = child;
}

export function applyToRun(run: Run, event: RunEvent): void {
  run.record = evolveRunRecord(run.record, event);
  applyToLease(run, event);
  applyToSteps(run, event);
  applyToCalls(run, event);
  applyToWorkspace(run, event);
  advance(run, event);
}

function applyToLease(run: Run, event: RunEvent): void {
  switch (event.type) {
    case 'run.queued':
      run.deferred = false;
      break;
    case 'run.started':
      // A holder that is replaced has crashed. One that was writing is counted by its discard.
      if (run.leaseholder) run.crashes += 1;
      release(run, event.time);
      run.leaseholder = { claim: event.sequence, delivery: event.data.delivery, since: event.time };
      break;
    case 'workspace.awaited':
      countTime(run, event.time);
      run.clockStopped = true;
      break;
    case 'workspace.entered':
      countTime(run, event.time);
      run.clockStopped = false;
      break;
    case 'run.released':
      release(run, event.time);
      break;
    case 'run.paused':
      run.waiting = event.data.waiting_for !== undefined;
      run.pausedByKey = !run.waiting && !isByUser(event);
      if (run.waiting) release(run, event.time);
      break;
    case 'run.resumed':
      run.waiting = false;
      break;
    case 'run.cancelling':
      run.cancelling = event.data.reason;
      break;
    case 'run.failing':
      run.failing = event.data.error;
      run.draft = undefined;
      break;
    case 'message.discarded':
      if (event.data.reason === 'executor_lost') run.crashes += 1;
      if (event.data.reason !== 'provider_failed' && event.data.reason !== 'invalid_output')
        release(run, event.time);
      break;
    default:
  }
}

function applyToSteps(run: Run, event: RunEvent): void {
  switch (event.type) {
    case 'run.started':
    case 'run.rerouted':
      applyToRepairs(run, event);
      run.price = event.data.price;
      run.inPlaceOf = event.data.in_place_of;
      run.attemptSpent = false;
      run.draft = undefined;

      break;
    case 'run.resumed':
    case 'run.steered':
      run.inbox.push(...inputMessages(event));
      break;
    case 'run.input_taken':
      run.messages.push(...run.inbox.splice(0));
      break;
    case 'context.summarized':
      run.summaries += 1;
      debit(run, event.data);
      break;
    case 'side_call.failed':
      if (event.data.purpose !== 'title' || run.titles) run.summaryError = event.data.error;
      break;
    case 'title.written':
      debit(run, event.data);
      break;
    case 'output.rejected':
      run.rejectedOutputs.push(event.data);
      debit(run, event.data);
      break;
    case 'memory.requested':
      run.recall = 'requested';
      break;
    case 'memory.recalled':
      run.recall = event.data.memory_ids;
      run.passages = event.data.passages;
      break;
    case 'memory.learned':
      run.hasLearned = true;
      run.remembered.push(...event.data.memory_ids);
      debit(run, event.data);
      break;
    case 'tool.completed': {
      const { output, call_id } = event.data;
      if (
        run.calls.get(call_id)?.started?.runner === 'memory' &&
        isObject(output) &&
        typeof output.remembered === 'string'
      )
        run.remembered.push(output.remembered);
      break;
    }
    case 'prompt.rendered':
      if (run.prompt) run.prompt.announced = true;
      break;
    case 'message.checkpointed':
      run.draft?.pieces.push(...event.data.pieces);
      if (run.draft) run.draft.since = event.sequence;
      break;
    case 'message.completed':
      run.messages.push(answerMessage(event, run.record));
      run.draft = undefined;
      run.steps += 1;
      debit(run, event.data);
      Object.assign(run, {
        failed: [],
        trial: undefined,
        repairs: 0,
        summaries: 0,
        rejectedOutputs: [],
      });
      run.invalidOutput = event.data.warnings?.find(({ code }) => code === 'invalid_output');
      run.open = event.data.uses_tools ? callsOf(event.data.content) : [];
      for (const call of run.open) run.calls.set(call.id, call);
      run.answerPaused = event.data.pauses;
      run.answered = run.open.length === 0 && !event.data.pauses;
      break;
    case 'message.discarded':
      run.draft = undefined;
      run.attemptSpent = true;
      break;
    default:
  }
}

function applyToRepairs(run: Run, { type, data }: EventOf<'run.started' | 'run.rerouted'>): void {
  // One model's limits say nothing of the next one's.
  if (run.trial && (type === 'run.started' || data.from !== data.to)) {
    const { window: _window, max_output_tokens: _output, ...places } = run.trial;
    run.trial = Object.keys(places).length > 0 ? places : undefined;
  }
  if (type === 'run.started' || !data.error) return;
  if (data.repair) {
    run.trial = data.repair;
    run.repairs += 1;
  } else if (data.error.code !== 'invalid_output') {
    run.failed.push({
      provider: data.from ?? '',
      code: data.error.code,
      ...(data.free && { free: true }),
    });
  }
}

function debit(run: Run, { payer, cost_usd }: { payer?: Payer; cost_usd?: string }): void {
  if (!payer?.exempt) run.debited += parseUsd(cost_usd ?? 0);
}

function applyToWorkspace(run: Run, { type, data }: RunEvent): void {
  if (type === 'workspace.snapshotted' && data.phase === 'before') {
    run.workspace = { before: data, diffed: false, restored: false };
  } else if (run.workspace) {
    if (type === 'workspace.snapshotted') run.workspace.after = data;
    if (type === 'workspace.diffed') run.workspace.diffed = true;
    if (type === 'workspace.restored') run.workspace.restored = true;
  }
}

/** What follows from the state, whichever event brought it about. */
function advance(run: Run, event: RunEvent): void {
  const ended = hasEnded(run.record);
  const own = run.options.end_on_tool_call
    ? run.open.filter(({ started, result }) => result ?? started?.runner !== 'caller')
    : run.open;
  if (run.open.length > 0 && (ended || own.every((call) => call.result))) {
    run.messages.push(...resultsMessage(own, event));
    run.answered = own.length < run.open.length;
    run.open = [];
  }
  if (run.inbox.length > 0 && (ended || (!run.draft && run.open.length === 0))) {
    if (ended) run.lateInputs = run.inbox.length;
    run.messages.push(...run.inbox.splice(0));
    run.answered = false;
  }
  const { status, id, attempt } = run.record;
  const betweenSteps = !run.draft && !run.open.some((call) => isInFlight(run, call));
  if (ended) run.endedAt ??= event.sequence;
  if (ended || (status === 'paused' && betweenSteps && !run.cancelling && !run.failing))
    release(run, event.time);
  const callIsDue = run.leaseholder && !run.attemptSpent && !isEnding(run) && run.open.length === 0;
  if (callIsDue)
    run.draft ??= {
      messageId: answerId(id, attempt, run.steps + 1),
      pieces: [],
      since: event.sequence,
    };
}

function countTime(run: Run, time: string): void {
  if (!run.leaseholder) return;
  if (!run.clockStopped)
    run.spentMs += Math.max(0, Date.parse(time) - Date.parse(run.leaseholder.since));
  run.leaseholder.since = time;
}

function release(run: Run, time: string): void {
  countTime(run, time);
  run.clockStopped = false;
  run.leaseholder = undefined;
  run.draft = undefined;
}
