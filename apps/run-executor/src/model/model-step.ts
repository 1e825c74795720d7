import { Injectable } from '@nestjs/common';
import { Router, type Plan } from '@runnel/routing';
import {
  dueCancel,
  followUp,
  handOver,
  keepText,
  note,
  reroute,
  windowOf,
  type CallRecord,
} from '@runnel/sessions/domain';
import { RunFailure, type LeasedRun } from '../leased-run';
import { SummaryStep } from '../side-calls/summary-step';
import { AnswerStep } from './answer-step';
import { Failover } from './failover';
import { ModelCalls, type PlannedStep } from './model-calls';
import { ProviderTurns } from './provider-turns';

/** Takes a run one move towards its next answer: fit the prompt, wait for a provider, or call it. */
@Injectable()
export class ModelStep {
  constructor(
    private readonly router: Router,
    private readonly turns: ProviderTurns,
    private readonly calls: ModelCalls,
    private readonly summaries: SummaryStep,
    private readonly answers: AnswerStep,
    private readonly failover: Failover,
  ) {}

  async run(leased: LeasedRun): Promise<void> {
    const { run, lease, journal, config } = leased;
    const plan = await this.router.plan(journal, run, config);
    if (!plan || (!plan.awaitsProbe && plan.readyAt - Date.now() >= Math.max(1, leased.timeLeftMs)))
      throw noProvider(leased, plan);
    // A call that has gone out already has had its turn.
    const early = leased.earlyCall?.target.id === plan.provider ? leased.earlyCall : undefined;
    if (!early && !(await this.awaitTurn(leased, plan))) return;

    const { attempt } = run.record;
    await leased.writeIfDue((session) => reroute(session, lease, { to: plan, attempt }));
    const step = await this.fit(leased, plan);
    const call = step && (await this.calls.prepare(leased, step));
    if (!call || (plan.probes && !(await this.router.claimProbe(plan)))) return;
    // Calls that were in flight together count as one failure, so the true start matters.
    const startedAt = early?.startedAt ?? Date.now();
    const result = await call();
    const { message, error, request } = result;
    if (error) {
      const blame = await this.router.failed(leased, plan, { request, error, startedAt });
      await this.failover.after(leased, step, result, blame);
    } else if (message.partial) {
      await this.router.abandoned(plan);
    } else {
      leased.rateLimitedAt = undefined;
      await this.router.served(plan, leased);
      await this.answers.store(leased, step, result);
    }
    await this.closeDraft(leased, message);
  }

  private async awaitTurn(leased: LeasedRun, plan: Plan): Promise<boolean> {
    const isQueued = this.router.queueOf(plan.healthKeys) !== undefined;
    const isBlocked = plan.readyAt > Date.now();
    if (await this.turns.take(leased, plan)) return true;
    // A back-off is bounded by the run's time-out, and a queue by the time allowed for a rate limit.
    if (!isQueued || isBlocked) return false;
    const waitMs = plan.routing.max_rate_limit_wait_ms;
    leased.rateLimitedAt ??= Date.now();
    if (Date.now() - leased.rateLimitedAt <= waitMs) return false;
    throw new RunFailure(
      'provider_rate_limited',
      `${plan.provider}: its rate limit left no room for this run within routing.max_rate_limit_wait_ms (${waitMs}).`,
    );
  }

  /** Gives the call once its prompt needs no further cut, unless the run must stop first. */
  private async fit(leased: LeasedRun, plan: Plan): Promise<PlannedStep | undefined> {
    const { run, lease } = leased;
    const write = (event: Parameters<typeof note>[2]): Promise<unknown> =>
      leased.write((session) => note(session, lease, event));
    if (!run.draft) return undefined;
    if (run.inbox.length > 0) await write({ type: 'run.input_taken', data: {} });
    const step = await this.calls.plan(leased, plan);
    const { cutDue, fits, window, tokens } = step.prompt;
    const { overflow } = windowOf(run);
    // Tokens are estimated, and a table can be out of date, so in doubt the provider is the judge.
    const isHopeless =
      overflow === 'fail' ? !fits : plan.limits.isConfigured && tokens > 2 * window;
    if (isHopeless)
      throw new RunFailure(
        'context_window_exceeded',
        `The ${overflow === 'fail' ? 'conversation' : 'input'} takes about ${tokens} tokens with the system prompt and the tools, and the window of "${plan.model}" is ${window}.`,
      );
    if (!cutDue) return step;
    if (overflow === 'summarize' && fits && (await this.summaries.before(leased, step, cutDue)))
      return undefined;
    await write({ type: 'context.trimmed', data: { before: cutDue, window } });
    return leased.hasLease ? step : undefined;
  }

  /** What is left is a call that was stopped, or whose end a cancel has overtaken. */
  private async closeDraft(leased: LeasedRun, message: CallRecord): Promise<void> {
    const { run, lease } = leased;
    const { usage, price, cost_usd } = message;
    while (leased.hasLease && run.draft?.messageId === message.message_id) {
      await leased.write((session) => {
        if (!leased.hasLease) return [];
        if (dueCancel(session, run)) return followUp(session);
        return run.cancelling
          ? keepText(session, lease.runId, message)
          : handOver(session, lease, { usage, price, cost_usd });
      });
    }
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
