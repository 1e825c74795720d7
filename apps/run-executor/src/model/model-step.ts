import { Injectable } from '@nestjs/common';
import type { Failure } from '@runnel/contracts';
import {
  dueCancel,
  failRun,
  followUp,
  handOver,
  keepText,
  reroute,
  storeAnswer,
  textOf,
  type Wasted,
} from '@runnel/domain';
import { HealthBook } from '@runnel/platform';
import type { ProviderError } from '@runnel/providers';
import { RunFailure, type HeldRun } from '../held-run';
import { ModelCalls } from './model-calls';
import { Router, type Plan } from './router';
import type { CallResult } from './stream-answer';

/** Takes a run one move towards its next answer: wait for a provider, call it, or fail over. */
@Injectable()
export class ModelStep {
  constructor(
    private readonly router: Router,
    private readonly health: HealthBook,
    private readonly calls: ModelCalls,
  ) {}

  async run(held: HeldRun): Promise<void> {
    const { run, lease, journal, config } = held;
    const plan = await this.router.plan(journal, run, config);
    if (!plan || (!plan.awaitsProbe && plan.readyAt - Date.now() >= Math.max(1, held.timeLeftMs)))
      throw noProvider(held, plan);
    if (plan.readyAt > Date.now()) {
      const stopListening = this.health.onChange(held.review);
      await held.changed(plan.readyAt - Date.now()).finally(stopListening);
      return;
    }
    const { attempt } = run.record;
    if (await held.writeIfDue((session) => reroute(session, lease, { to: plan, attempt }))) return;
    const call = await this.calls.prepare(held, plan);
    if (!call || (plan.probes && !(await this.router.claimProbe(plan)))) return;

    const startedAt = Date.now();
    const result = await call();
    if (result.message.partial) await this.router.unserved(held, plan, startedAt, result.error);
    else await this.router.served(held, plan);
    await this.record(held, plan, result);
  }

  private async record(
    held: HeldRun,
    plan: Plan,
    { message, error, shown }: CallResult,
  ): Promise<void> {
    const { run, lease } = held;
    const { usage, price, cost_usd } = message;
    const wasted = { usage, price, cost_usd };
    if (!message.partial) await held.write((session) => storeAnswer(session, lease, message));
    else if (error)
      await this.failOver(
        held,
        plan,
        error,
        shown ? wasted : undefined,
        textOf(message.content) !== '',
      );

    // What is left is a call that was stopped, or whose failure a cancel has overtaken.
    while (held.isHeld && run.draft?.messageId === message.message_id) {
      await held.write((session) => {
        if (!held.isHeld) return [];
        if (dueCancel(session, run)) return followUp(session);
        return run.cancelling
          ? keepText(session, lease.runId, message)
          : handOver(session, lease, wasted);
      });
    }
  }

  private async failOver(
    held: HeldRun,
    plan: Plan,
    { code, message, requestAtFault }: ProviderError,
    shown: Wasted | undefined,
    hasText: boolean,
  ): Promise<void> {
    const { run, lease, journal, config } = held;
    const error: Failure = { code, message: `${plan.provider}: ${message}` };
    const failed = [...run.failed, { provider: plan.provider, code }];
    const isFinal = requestAtFault || (hasText && run.options.retry_after_text === false);
    const mayRetry = !isFinal && failed.length < plan.routing.max_attempts;
    const to = mayRetry ? await this.router.plan(journal, run, config, failed) : undefined;
    if (!to) {
      await held.write((session) => failRun(session, lease, error, shown));
      return;
    }
    const { attempt } = run.record;
    held.span.note('run.rerouted', {
      'runnel.from': plan.provider,
      'runnel.to': to.provider,
      'runnel.reason': code,
    });
    await held.write((session) => reroute(session, lease, { to, attempt, error, shown }));
  }
}

function noProvider({ run }: HeldRun, plan: Plan | undefined): RunFailure {
  const last = run.record.routing.last_error;
  const why = plan
    ? `Every provider is blocked until ${new Date(plan.readyAt).toISOString()}, which is past the run's time-out.`
    : 'No provider is left for this run.';
  return new RunFailure(
    'no_provider_available',
    last ? `${why} The last error was ${last.message}` : why,
  );
}
