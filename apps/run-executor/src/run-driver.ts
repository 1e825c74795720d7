import { Inject, Injectable } from '@nestjs/common';
import type { Delivery } from '@runnel/event-log';
import { Lifecycle, LOGGER, SpanKind, Tracer, type Logger, type Span } from '@runnel/host';
import { Router } from '@runnel/routing';
import { Cancellation, Sessions, type SessionJournal } from '@runnel/sessions';
import { claimRun, hasEnded, type ClaimRun, type Run } from '@runnel/sessions/domain';
import { LeasedRun, UNCLAIMED } from './leased-run';
import { OwnClaims } from './own-claims';
import { RunLoop } from './run-loop';
import { startTimers } from './run-timers';

/** Claims a run, and holds it for as long as it can go on. */
@Injectable()
export class RunDriver {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
    private readonly lifecycle: Lifecycle,
    private readonly router: Router,
    private readonly ownClaims: OwnClaims,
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
      const claim =
        (await this.ownClaims.take(leased)) ?? (await this.claim(leased, sequence, delivery));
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
    { journal, run, config, span: { traceparent } }: LeasedRun,
    sequence: number,
    delivery: Delivery,
  ): Promise<number | undefined> {
    const {
      provider = null,
      model = null,
      price,
      in_place_of,
    } = (await this.router.plan(journal, run, config)) ?? {};
    const command: ClaimRun = {
      ...{ runId: run.record.id, sequence, delivery: delivery.count },
      ...{ maxCrashes: config.executor.max_crashes, provider, model, price, in_place_of },
    };
    const lost = run.leaseholder?.claim;
    // The run's executor died while the run was being cancelled.
    if (run.cancelling && (run.leaseholder?.delivery ?? 0) < command.delivery) {
      await this.cancellation.salvage(journal, command.runId, { traceparent }, false);
    }
    const { appended } = await this.sessions.execute(
      journal.ref,
      (session) => claimRun(session, command),
      { traceparent },
    );
    if (lost !== undefined && run.leaseholder?.claim !== lost)
      this.reportLostExecutor(journal, run, lost);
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
