import { Injectable } from '@nestjs/common';
import { textOf, type Failure } from '@runnel/contracts';
import type { ProviderError } from '@runnel/providers';
import { HealthBook, Router, type Plan } from '@runnel/routing';
import {
  dueCancel,
  failRun,
  followUp,
  handOver,
  keepText,
  reroute,
  storeAnswer,
  type Wasted,
} from '@runnel/sessions/domain';
import { RunFailure, type LeasedRun } from '../leased-run';
import { ModelCalls } from './model-calls';
import type { CallResult } from './stream-answer';

/** Takes a run one move towards its next answer: wait for a provider, call it, or fail over. */
@Injectable()
export class ModelStep {
  constructor(
    private readonly router: Router,
    private readonly health: HealthBook,
    private readonly calls: ModelCalls,
  ) {}

  async run(leased: LeasedRun): Promise<void> {
    const { run, lease, journal, config } = leased;
    const plan = await this.router.plan(journal, run, config);
    if (!plan || (!plan.awaitsProbe && plan.readyAt - Date.now() >= Math.max(1, leased.timeLeftMs)))
      throw noProvider(leased, plan);
    if (plan.readyAt > Date.now()) {
      const stopListening = this.health.onChange(leased.review);
      await leased.changed(plan.readyAt - Date.now()).finally(stopListening);
      return;
    }
    const { attempt } = run.record;
    if (await leased.writeIfDue((session) => reroute(session, lease, { to: plan, attempt })))
      return;
    const call = await this.calls.prepare(leased, plan);
    if (!call || (plan.probes && !(await this.router.claimProbe(plan)))) return;

    const startedAt = Date.now();
    const result = await call();
    if (result.message.partial) await this.router.unserved(leased, plan, startedAt, result.error);
    else await this.router.served(leased, plan);
    await this.record(leased, plan, result);
  }

  private async record(
    leased: LeasedRun,
    plan: Plan,
    { message, error, shown }: CallResult,
  ): Promise<void> {
    const { run, lease } = leased;
    const { usage, price, cost_usd } = message;
    const wasted = { usage, price, cost_usd };
    if (!message.partial) await leased.write((session) => storeAnswer(session, lease, message));
    else if (error)
      await this.failOver(
        leased,
        plan,
        error,
        shown ? wasted : undefined,
        textOf(message.content) !== '',
      );

    // What is left is a call that was stopped, or whose failure a cancel has overtaken.
    while (leased.hasLease && run.draft?.messageId === message.message_id) {
      await leased.write((session) => {
        if (!leased.hasLease) return [];
        if (dueCancel(session, run)) return followUp(session);
        return run.cancelling
          ? keepText(session, lease.runId, message)
          : handOver(session, lease, wasted);
      });
    }
  }

  private async failOver(
    leased: LeasedRun,
    plan: Plan,
    { code, message, requestAtFault }: ProviderError,
    shown: Wasted | undefined,
    hasText: boolean,
  ): Promise<void> {
    const { run, lease, journal, config } = leased;
    const error: Failure = { code, message: `${plan.provider}: ${message}` };
    const failed = [...run.failed, { provider: plan.provider, code }];
    const isFinal = requestAtFault || (hasText && run.options.retry_after_text === false);
    const mayRetry = !isFinal && failed.length < plan.routing.max_attempts;
    const to = mayRetry ? await this.router.plan(journal, run, config, failed) : undefined;
    if (!to) {
      await leased.write((session) => failRun(session, lease, error, shown));
      return;
    }
    const { attempt } = run.record;
    leased.span.note('run.rerouted', {
      'runnel.from': plan.provider,
      'runnel.to': to.provider,
      'runnel.reason': code,
    });
    await leased.write((session) => reroute(session, lease, { to, attempt, error, shown }));
  }
}

function noProvider({ run }: LeasedRun, plan: Plan | undefined): RunFailure {
  const last = run.record.routing.last_error;
  const why = plan
    ? `Every provider is blocked until ${new Date(plan.readyAt).toISOString()}, which is past the run's time-out.`
    : 'No provider is left for this run.';
  return new RunFailure(
    'no_provider_available',
    last ? `${why} The last error was ${last.message}` : why,
  );
}
