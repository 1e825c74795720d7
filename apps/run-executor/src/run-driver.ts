import { Inject, Injectable } from '@nestjs/common';
import { Cancellation, Commands } from '@runnel/commands';
import type { Config } from '@runnel/contracts';
import { cancelRun, claimRun, completeRun, hasEnded, heldRun, type Run } from '@runnel/domain';
import { EventLog, type Delivery, type SessionJournal } from '@runnel/event-log';
import {
  Authenticator,
  Lifecycle,
  LOGGER,
  Settings,
  SpanKind,
  Tracer,
  type Logger,
  type Span,
} from '@runnel/platform';
import { HeldRun } from './held-run';
import { ModelCalls } from './model/model-calls';

/** Claims a run and takes it as far as it can go. */
@Injectable()
export class RunDriver {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
    private readonly cancellation: Cancellation,
    private readonly authenticator: Authenticator,
    private readonly settings: Settings,
    private readonly lifecycle: Lifecycle,
    private readonly calls: ModelCalls,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  async drive(
    journal: SessionJournal,
    run: Run,
    sequence: number,
    delivery: Delivery,
  ): Promise<'handed_over' | 'over'> {
    const { id: runId, agent_id } = run.record;
    const config = this.settings.get(
      (await this.authenticator.tenant(journal.ref.tenant)).settings,
    );
    const span = this.tracer.start(`invoke_agent ${agent_id}`, {
      parent: run.traceparent,
      kind: SpanKind.CONSUMER,
      attributes: {
        'gen_ai.operation.name': 'invoke_agent',
        'gen_ai.agent.id': agent_id,
        'gen_ai.conversation.id': journal.ref.id,
        'runnel.tenant': journal.ref.tenant,
        'runnel.run.id': runId,
      },
    });
    let held: HeldRun | undefined;
    // Following begins before the claim, so no cancel can fall between the two.
    const following = this.log.sessionFollowers.follow(journal.ref, () => held?.review());
    try {
      held = await this.claim(journal, run, sequence, delivery, config, span);
      if (held) await this.work(held);
      return held?.handingOver ? 'handed_over' : 'over';
    } finally {
      following.close();
      this.report(run, span, journal.ref.tenant);
    }
  }

  private async claim(
    journal: SessionJournal,
    run: Run,
    sequence: number,
    delivery: Delivery,
    config: Config,
    span: Span,
  ): Promise<HeldRun | undefined> {
    const runId = run.record.id;
    const origin = { traceparent: span.traceparent };
    const command = {
      runId,
      sequence,
      delivery: delivery.count,
      maxCrashes: config.executor.max_crashes,
      ...this.calls.firstChoice(run, config),
    };
    const { appended } = await this.commands.sessions.execute(
      journal.ref,
      (s) => claimRun(s, command),
      origin,
    );
    const started = appended.find((event) => event.type === 'run.started');
    if (started)
      return new HeldRun(
        journal,
        run,
        { runId, claim: started.sequence },
        config,
        span,
        this.commands,
      );
    // Both its executor and its canceller have died.
    const abandoned =
      run.cancelling && !hasEnded(run.record) && (run.holder?.delivery ?? 0) < delivery.count;
    if (abandoned) await this.cancellation.salvage(journal, runId, origin);
    return undefined;
  }

  /** The fold says what is next, so any executor can pick up at any step. */
  private async work(held: HeldRun): Promise<void> {
    const stopTimers = this.startTimers(held);
    try {
      held.review();
      while (held.isHeld) {
        if (held.run.draft) await this.calls.answer(held);
        else await held.write((session) => completeRun(session, held.lease));
      }
    } finally {
      stopTimers();
    }
  }

  private startTimers(held: HeldRun): () => void {
    const { run, lease, config } = held;
    const { draining } = this.lifecycle;
    const remainingMs = (run.options.timeout_ms ?? config.timeouts.run_ms) - run.spentMs;
    const timers = [
      setTimeout(
        () => {
          held
            .write((session) =>
              heldRun(session, lease) ? cancelRun(session, lease.runId, 'timeout') : [],
            )
            .catch((error: unknown) => {
              this.logger.warn({ err: error, run_id: lease.runId }, 'cannot record a time-out');
            });
        },
        Math.max(0, remainingMs),
      ),
    ];
    const onDrain = (): void => {
      const handOver = (): void => {
        held.handingOver = true;
        held.review();
      };
      timers.push(setTimeout(handOver, config.executor.drain_ms));
    };
    if (draining.aborted) onDrain();
    else draining.addEventListener('abort', onDrain);
    return () => {
      draining.removeEventListener('abort', onDrain);
      for (const timer of timers) clearTimeout(timer);
    };
  }

  private report({ record }: Run, span: Span, tenant: string): void {
    const { id, status, attempt, provider, error, cancel_reason } = record;
    span.set({ 'runnel.run.status': status, 'runnel.run.attempt': attempt });
    if (error) span.fail(error.code);
    span.end();
    const fields = { trace_id: span.traceId, tenant, run_id: id, status, attempt, provider };
    const why = { error: error?.code, cancel_reason: cancel_reason ?? undefined };
    this.logger[error ? 'warn' : 'info'](
      { ...fields, ...why },
      hasEnded(record) ? 'run ended' : 'run released',
    );
  }
}
