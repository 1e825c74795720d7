import { Injectable } from '@nestjs/common';
import { Router, type Plan } from '@runnel/routing';
import { isPlainStart } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import { EarlyCall } from './early-call';
import { ModelCalls } from './model-calls';

/** Calls a provider while a run and its claim are being flushed. The call's text is held back until they stand. */
@Injectable()
export class EarlyCalls {
  constructor(
    private readonly router: Router,
    private readonly calls: ModelCalls,
  ) {}

  /** Gives nothing if a check stands between the claim and the call. */
  async open(preview: LeasedRun, plan: Plan): Promise<EarlyCall | undefined> {
    const { session, run, config, context, options } = preview;
    const mustWait =
      plan.probes ||
      plan.readyAt > Date.now() ||
      this.router.queueOf(plan.healthKeys) !== undefined ||
      context.tenant.hasPrepaid ||
      !isPlainStart(session, run, options, config.policies);
    if (mustWait) return undefined;
    const step = await this.calls.plan(preview, plan);
    if (step.prompt.cutDue || !step.prompt.fits) return undefined;
    return new EarlyCall(preview, step, await this.calls.build(preview, step));
  }
}
