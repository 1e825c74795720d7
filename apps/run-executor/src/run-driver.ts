import { Inject, Injectable } from '@nestjs/common';
import type { Delivery } from '@runnel/event-log';
import { Lifecycle, LOGGER, SpanKind, Tracer, type Logger, type Span } from '@runnel/host';
import { Router } from '@runnel/routing';
import { Cancellation, Sessions, type SessionJournal } from '@runnel/sessions';
import { claimRun, hasEnded, type ClaimRun, type Run } from '@runnel/sessions/domain';
import { LeasedRun } from './leased-run';
import { ModelCalls } from './model/model-calls';
import { RunLoop } from './run-loop';
import { startTimers } from './run-timers';

/** No event has this sequence. */
const UNCLAIMED = 0;
const FRESH_MS = 50;

/** Whether an event is so new that a cancel which this journal lacks could only be racing with it. */
function isFreshDelivery(journal: SessionJournal, sequence: number, { count }: Delivery): boolean {
  const ageMs = Date.now() - Date.parse(journal.eventAt(sequence)?.time ?? '');
  return count === 1 && Math.abs(ageMs) < FRESH_MS;
}

/** Claims a run, and holds it for as long as it can go on. */
@Injectable()
export class RunDriver {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
    private readonly lifecycle: Lifecycle,
    private readonly router: Router,
    private readonly calls: ModelCalls,
    private readonly loop: RunLoop,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** Says whether this executor gave the run up, so that another should be asked at once. */
  async drive(
    journal: SessionJournal,
    run: Run,
    sequence: number,
    delivery: Delivery,
  ): Promise<boolean> {
    const { id: runId, agent_id } = run.record;
    const context = await this.loop.contextOf(journal.ref.tenant);
    const span = this.tracer.start(`invoke_agent ${agent_id}`, {
      parent: run.traceparent,
      kind: SpanKind.CONSUMER,
      enabled: context.config.telemetry_enabled,
      attributes: {
        'gen_ai.operation.name': 'invoke_agent',
        'gen_ai.agent.id': agent_id,
        'gen_ai.conversation.id': journal.ref.id,
        'runnel.tenant': journal.ref.tenant,
        'runnel.run.id': runId,
      },
    });
    const leased = new LeasedRun(
      journal,
      run,
      { runId, claim: UNCLAIMED },
      context,
      span,
      this.sessions,
    );
    let stopTimers: (() => void) | undefined;
    // Following begins before the claim, so no cancel can fall between the two.
    const following = this.sessions.followers.follow(journal.ref, () => {
      if (leased.lease.claim !== UNCLAIMED) leased.review();
    });
    try {
      const plan = await this.router.plan(journal, run, context.config);
      const { provider = null, model = null, price, in_place_of } = plan ?? {};
      const maxCrashes = context.config.executor.max_crashes;
      const command = {
        runId,
        sequence,
        delivery: delivery.count,
        maxCrashes,
        provider,
        model,
        price,
        in_place_of,
      };
      // What is wrong with the call shows when the run makes it.
      const early =
        plan && isFreshDelivery(journal, sequence, delivery)
          ? this.calls.openEarly(leased, plan).catch(() => undefined)
          : undefined;
      const lost = run.leaseholder?.claim;
      const claim = await this.claim(journal, run, command, span).finally(() => early);
      if (lost !== undefined && run.leaseholder?.claim !== lost)
        this.reportLostExecutor(journal, run, lost);
      // Without a holder, what is left of this delivery's work can be taken at once.
      if (claim === undefined) return !run.leaseholder;
      leased.lease.claim = claim;
      stopTimers = startTimers(leased, this.lifecycle.draining, (err) => {
        this.logger.warn(
          { err, trace_id: span.traceId, run_id: runId },
          'cannot record a time-out',
        );
      });
      await this.loop.work(leased);
      return leased.handingOver;
    } finally {
      leased.takeEarlyCall(() => false);
      stopTimers?.();
      following.close();
      this.report(run, span, journal.ref.tenant);
    }
  }

  /** Gives the sequence of this executor's `run.started`, if its claim won. */
  private async claim(
    journal: SessionJournal,
    run: Run,
    command: ClaimRun,
    { traceparent }: Span,
  ): Promise<number | undefined> {
    // The run's executor died while the run was being cancelled.
    if (run.cancelling && (run.leaseholder?.delivery ?? 0) < command.delivery) {
      await this.cancellation.salvage(journal, command.runId, { traceparent }, false);
    }
    const { appended } = await this.sessions.execute(
      journal.ref,
      (session) => claimRun(session, command),
      { traceparent },
    );
    return appended.find((event) => event.type === 'run.started')?.sequence;
  }

  /** A killed executor exports nothing, so its successor writes its span. */
  private reportLostExecutor(
    journal: SessionJournal,
    { record, traceparent }: Run,
    claim: number,
  ): void {
    const { time = '', attempt } = journal.eventAt(claim) ?? {};
    const span = this.tracer.start(`invoke_agent ${record.agent_id}`, {
      parent: traceparent,
      kind: SpanKind.CONSUMER,
      startTime: Math.min(Date.now(), Date.parse(time) || Infinity),
      attributes: {
        'runnel.tenant': journal.ref.tenant,
        'runnel.run.id': record.id,
        'runnel.run.attempt': attempt,
        'gen_ai.conversation.id': journal.ref.id,
      },
    });
    span.fail('executor_lost');
    span.end();
  }

  private report({ record }: Run, span: Span, tenant: string): void {
    const { id, status, attempt, provider, error, cancel_reason } = record;
    span.set({ 'runnel.run.status': status, 'runnel.run.attempt': attempt });
    span.set({ 'runnel.run.cancel_reason': cancel_reason ?? undefined });
    if (error) span.fail(error.code);
    else if (cancel_reason === 'timeout') span.fail('timeout');
    span.end();
    const fields = { trace_id: span.traceId, tenant, run_id: id, status, attempt, provider };
    const why = { error: error?.code, cancel_reason: cancel_reason ?? undefined };
    this.logger[error ? 'warn' : 'info'](
      { ...fields, ...why },
      hasEnded(record) ? 'run ended' : 'run released',
    );
  }
}
