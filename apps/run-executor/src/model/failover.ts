import { Injectable } from '@nestjs/common';
import { textOf, type Failure, type Repair } from '@runnel/contracts';
import type { Blame } from '@runnel/providers';
import { Router, type Plan } from '@runnel/routing';
import { failRun, nextRepair, reroute } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { CallResult } from './await-answer';
import type { PlannedStep } from './model-calls';

/** With no back-off at all, this still bounds the tries that a rate limit is given. */
const MAX_FREE_TRIES = 40;

interface Next {
  to: Plan;
  free?: boolean;
  repair?: Repair;
}

/** Decides what follows a failed call: a repair, a wait, another attempt, or the run's end. */
@Injectable()
export class Failover {
  constructor(private readonly router: Router) {}

  async after(
    leased: LeasedRun,
    step: PlannedStep,
    result: CallResult,
    blame: Blame,
  ): Promise<void> {
    const { run, lease } = leased;
    const { usage, price, cost_usd, content } = result.message;
    const shown = result.shown ? { usage, price, cost_usd } : undefined;
    // A user token is shown this code's message, so the provider's own words stay out of it.
    const said =
      blame.code === 'context_window_exceeded' ? tooLong(step, blame) : result.error?.message;
    const error: Failure = { code: blame.code, message: `${step.plan.provider}: ${said}` };
    const isFinal = textOf(content) !== '' && run.options.retry_after_text === false;
    const next = isFinal ? undefined : await this.next(leased, step, blame);
    if (!next) {
      await leased.write((session) => failRun(session, lease, error, shown));
      return;
    }
    const { attempt } = run.record;
    leased.span.note('run.rerouted', {
      'runnel.from': step.plan.provider,
      'runnel.to': next.to.provider,
      'runnel.reason': blame.code,
    });
    await leased.write((session) => reroute(session, lease, { ...next, attempt, error, shown }));
  }

  private async next(
    leased: LeasedRun,
    { plan, promptWith }: PlannedStep,
    { code, fault, cause, limit }: Blame,
  ): Promise<Next | undefined> {
    const { run, session, journal, config } = leased;
    const { max_attempts, max_rate_limit_wait_ms } = plan.routing;
    const repaired = (): Next | undefined => {
      const repair = cause && nextRepair(session, run, { cause, limit }, promptWith);
      return repair && { to: plan, free: true, repair };
    };
    if (fault === 'request') return repaired();

    const failed = [...run.failed, { provider: plan.provider, code }];
    const attempts = run.failed.filter(({ free }) => !free).length + 1;
    const to = await this.router.plan(journal, run, config, { failed });
    if (to && code === 'provider_rate_limited') {
      const hasWaited = run.failed.some((one) => one.free && one.code === code);
      leased.rateLimitedAt ??= Date.now();
      const isInTime = to.readyAt < leased.rateLimitedAt + max_rate_limit_wait_ms;
      if (isInTime && failed.length <= MAX_FREE_TRIES) return { to, free: true };
      if (hasWaited && to.readyAt > Date.now()) return undefined;
    }
    // One 5xx is an outage like any other. When they keep coming, the request may be their cause.
    const before = session.turns[(run.turn?.index ?? 0) - 1];
    const isRepeat = attempts > 1 || before?.record.error?.code === code;
    const keepsFailing =
      !to || attempts >= max_attempts || (to.provider === plan.provider && isRepeat);
    return (
      (keepsFailing ? repaired() : undefined) ??
      (to && attempts < max_attempts ? { to } : undefined)
    );
  }
}

function tooLong({ plan, prompt }: PlannedStep, { limit }: Blame): string {
  return `the prompt of about ${prompt.tokens} tokens is over the window of "${plan.model}"${limit ? `, which is ${limit}` : ''}.`;
}
