import { RunnelError, type CancelReason, type DataOf, type Ref } from '@runnel/contracts';
import {
  cancelRun,
  contentOf,
  estimateInputTokens,
  estimateUsage,
  finishCancel,
  followUp,
  hasEnded,
  LiveText,
  requireRun,
} from '@runnel/domain';
import type { Draft, Run, Session } from '@runnel/domain';
import { readDeltas, type EventLog, type SessionJournal } from '@runnel/event-log';
import type { Commands } from './commands';
import type { Origin } from './decisions';

const MAX_SALVAGES = 3;

/** Ends runs, whether or not their executors are alive. */
export class Cancellation {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
    private readonly graceMs: number,
  ) {}

  /** Resolves with the ended run. */
  async cancel(ref: Ref, runId: string, reason: CancelReason, origin: Origin): Promise<Run> {
    const decide = (session: Session): ReturnType<typeof cancelRun> =>
      cancelRun(session, runId, reason);
    const { journal } = await this.commands.sessions.execute(ref, decide, origin);
    return requireRun((await this.finish(journal, origin, runId)).state, runId);
  }

  /** Waits for the executors of runs that are being cancelled, and stands in for dead ones. */
  async finish(journal: SessionJournal, origin: Origin, runId?: string): Promise<SessionJournal> {
    const runIds = [...journal.state.live]
      .filter((run) => run.cancelling && (runId ?? run.record.id) === run.record.id)
      .map((run) => run.record.id);
    if (runIds.length === 0) return journal;
    const open = ({ state }: SessionJournal): string[] =>
      runIds.filter((id) => !hasEnded(requireRun(state, id).record));
    let latest = await this.log.sessionFollowers.until(
      journal.ref,
      (current) => open(current).length === 0,
      this.graceMs,
    );
    for (const id of open(latest)) latest = await this.salvage(latest, id, origin);
    return latest;
  }

  /** Does what earlier events call for: ends a one-shot session, or an ended session's runs. */
  async followUp(journal: SessionJournal, { traceparent }: Origin): Promise<SessionJournal> {
    if (followUp(journal.state).length === 0) return journal;
    return (await this.commands.sessions.execute(journal.ref, followUp, { traceparent })).journal;
  }

  /** Ends a run that is being cancelled, with the text that the log and the live stream hold. */
  async salvage(start: SessionJournal, runId: string, origin: Origin): Promise<SessionJournal> {
    let journal = start;
    for (let attempt = 0; attempt < MAX_SALVAGES; attempt++) {
      const run = requireRun(journal.state, runId);
      const kept = run.draft && (await this.recover(journal, run, run.draft));
      ({ journal } = await this.commands.sessions.execute(
        journal.ref,
        (session) => finishCancel(session, runId, kept),
        { actor: origin.actor, traceparent: origin.traceparent },
      ));
      if (hasEnded(requireRun(journal.state, runId).record)) return journal;
    }
    throw new RunnelError('unavailable', 'The run is being cancelled but has not ended. Retry.');
  }

  private async recover(
    { ref, state }: SessionJournal,
    run: Run,
    draft: Draft,
  ): Promise<DataOf<'message.completed'>> {
    const deltas = await readDeltas(this.log.broker, ref, draft.since).catch(() => []);
    const text = new LiveText();
    for (const piece of draft.pieces) text.add(piece);
    for (const { data } of deltas) if (data.message_id === draft.messageId) text.add(data);
    const content = contentOf(text.wholes());
    const usage = estimateUsage(estimateInputTokens(state, run), content);
    return { message_id: draft.messageId, content, partial: true, usage, stop_reason: null };
  }
}
