import { Injectable } from '@nestjs/common';
import {
  chargeFor,
  contentOf,
  estimateUsage,
  type CancelReason,
  type Ref,
} from '@runnel/contracts';
import { EventLog, type Origin } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { limitsOf, priceCall } from '@runnel/providers';
import { estimatePrompt } from './domain/prompt/prompt';
import { cancelRun, finishCancel, keepText } from './domain/runs/cancel-deciders';
import type { CallRecord } from './domain/runs/payer';
import { treeOf, type Draft, type Run } from './domain/runs/run';
import { followUp } from './domain/sessions/follow-up';
import { requireRun } from './domain/sessions/session';
import { hasEnded } from './domain/sessions/session-record';
import { LiveText } from './domain/transcript/live-text';
import { readDeltas } from './read-deltas';
import { Sessions, type SessionJournal } from './sessions';

const MAX_FOLLOW_UPS = 8;
/** Only an executor can diff and roll back, so a cancel also waits out a takeover for those. */
const WORKSPACE_GRACE_MS = 20_000;

/** Ends runs, whether or not their executors are alive. */
@Injectable()
export class Cancellation {
  constructor(
    private readonly sessions: Sessions,
    private readonly log: EventLog,
    private readonly settings: Settings,
  ) {}

  async cancel(ref: Ref, runId: string, reason: CancelReason, origin: Origin): Promise<void> {
    const { journal } = await this.sessions.execute(
      ref,
      (session) => cancelRun(session, runId, reason),
      origin,
    );
    await this.finish(journal, origin, runId);
  }

  /**
   * Waits for the executors of runs that are being cancelled, and stands in for dead ones. With
   * `runId`, only for that run and its descendants.
   */
  async finish(journal: SessionJournal, origin: Origin, runId?: string): Promise<SessionJournal> {
    const { state } = journal;
    const scope = runId === undefined ? [...state.active] : treeOf(requireRun(state, runId));
    const runs = scope.filter((run) => run.cancelling && !hasEnded(run.record));
    if (runs.length === 0) return journal;
    const open = (now: SessionJournal): string[] =>
      runs
        .map(({ record }) => record.id)
        .filter((id) => !hasEnded(requireRun(now.state, id).record));
    const graceMs =
      this.settings.get().executor.cancel_grace_ms +
      (runs.some((run) => run.workspace) ? WORKSPACE_GRACE_MS : 0);
    let latest = await this.sessions.followers.until(
      journal.ref,
      (now) => open(now).length === 0,
      graceMs,
    );
    for (const id of open(latest)) latest = await this.salvage(latest, id, origin, true);
    return latest;
  }

  /** Does what earlier events call for, until they call for nothing more. */
  async followUp(start: SessionJournal, { traceparent }: Origin): Promise<SessionJournal> {
    let journal = start;
    for (let round = 0; round < MAX_FOLLOW_UPS && followUp(journal.state).length > 0; round++) {
      ({ journal } = await this.sessions.execute(journal.ref, followUp, { traceparent }));
    }
    return journal;
  }

  /** Ends a run that is being cancelled, with the text that the log and the live stream hold. */
  async salvage(
    journal: SessionJournal,
    runId: string,
    { actor, traceparent }: Origin,
    force: boolean,
  ): Promise<SessionJournal> {
    const { sessions } = this;
    const run = requireRun(journal.state, runId);
    const kept = run.draft && (await this.recover(journal, run, run.draft));
    if (kept)
      await sessions.execute(journal.ref, (session) => keepText(session, runId, kept), {
        actor,
        traceparent,
      });
    return (
      await sessions.execute(journal.ref, (session) => finishCancel(session, runId, force), {
        actor,
        traceparent,
      })
    ).journal;
  }

  private async recover(journal: SessionJournal, run: Run, draft: Draft): Promise<CallRecord> {
    const deltas = await readDeltas(this.log.broker, journal, draft.since).catch(() => []);
    const text = new LiveText();
    for (const piece of draft.pieces) text.add(piece);
    for (const { data } of deltas) if (data.message_id === draft.messageId) text.add(data);
    const content = contentOf(text.wholes());
    const { provider, model } = run.record;
    const limits = limitsOf(this.settings.get(), provider, model);
    const usage = estimateUsage(estimatePrompt(journal.state, run, limits).tokens, content);
    return {
      message_id: draft.messageId,
      content,
      partial: true,
      usage,
      // The run's own record stands in for a provider that has left the configuration.
      ...chargeFor(usage, run.price),
      ...priceCall(this.settings.get(), {
        provider: provider ?? '',
        model: model ?? '',
        usage,
        onOwnKey: draft.asked?.onOwnKey ?? false,
      }),
      stop_reason: null,
    };
  }
}
