import type { EventOf, Part, SessionEvent } from '@runnel/contracts';
import { applyToContext, forgetFrom } from '../prompt/context';
import type { Draft, Run } from '../runs/run';
import { adopt, applyToRun, newRun } from '../runs/run-fold';
import { applyToRuntime, hasOwnKey, optionsNow, type RuntimeState } from '../runtime/runtime';
import { intentOf } from '../runtime/sticky';
import { callsOf } from '../tools/tool-call';
import { applyRemoval } from '../transcript/removal';
import { applyToAuthorship } from '../users/authorship';
import { schedule } from './schedule';
import { initialSession, requireRun, type Session } from './session';
import { evolveSessionRecord } from './session-record';

/** Folds in place: copying would make each turn cost as much as the whole history. */
export function applyToSession(session: Session, event: SessionEvent): void {
  if (event.type === 'session.erased') {
    Object.assign(session, initialSession(session.id), { erased: true, served: undefined });
    return;
  }
  const before = session.record;
  session.record = evolveSessionRecord(before, event);
  applyToAuthorship(session.authorship, event, before, session.record);
  if (event.type === 'session.created') {
    // A removal changes these lists, and the event must stay as it is.
    session.inherited = (event.data.history ?? []).map((turn) => [...turn]);
    noteCalls(session, session.inherited.flat());
  }
  if (event.type === 'session.message_removed') applyRemoval(session, event.data);
  if (event.type === 'session.configured') applyToRuntime(session.runtime, event);
  if (event.type === 'message.completed') noteAnswer(session, event);
  if (event.type === 'title.written') session.titledAt = event.sequence;
  if (event.type === 'run.requested') {
    const parentId = event.data.parent_run_id;
    const run = newRun(
      event,
      parentId === undefined ? undefined : requireRun(session, parentId),
      session.record.user_id,
    );
    noteCalls(session, event.data.input);
    if (run.parent) adopt(run.parent, run, event);
    if (event.data.replaces !== undefined)
      replaceFrom(session, requireRun(session, event.data.replaces));
    session.runs.set(event.run_id, run);
    session.live.add(run);
  } else if (event.run_id !== undefined) {
    const run = requireRun(session, event.run_id);
    applyToRun(run, event);
    applyToContext(session.context, run, event);
    if (event.type === 'run.steered') session.steered.set(event.data.request_id, run);
    // The runtime may change while the call is under way, and must not be taken for what it ran under.
    if (run.draft) run.draft.asked ??= askedOf(session.runtime, run);
  }
  schedule(session, session.record, event);
}

function replaceFrom({ turns, queue, context, inherited }: Session, first: Run): void {
  forgetFrom(context, inherited.length + (first.turn?.index ?? turns.length));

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

/** A client takes a call with an id that it has seen before for the earlier call. */
function noteCalls({ callIds }: Session, messages: readonly { content: Part[] }[]): void {
  for (const { content } of messages) for (const { id } of callsOf(content)) callIds.add(id);
}

function noteAnswer(session: Session, { run_id, time, data }: EventOf<'message.completed'>): void {
  const run = requireRun(session, run_id);
  const { provider } = run.record;
  noteCalls(session, [data]);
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
