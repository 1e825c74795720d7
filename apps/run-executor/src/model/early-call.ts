import { isDeepStrictEqual } from 'node:util';
import type { Config } from '@runnel/contracts';
import type { ModelRequest } from '@runnel/providers';
import type { Plan } from '@runnel/routing';
import type { LeasedRun } from '../leased-run';
import type { PlannedStep } from './model-calls';
import { ProviderCall } from './provider-call';

/** A call that was opened for a preview of its run, with what it was planned from. */
export class EarlyCall extends ProviderCall {
  /** The sequence of the claim that went with the run's request, once that is stored. */
  claim: number | undefined;
  private readonly config: Config;

  constructor(
    preview: LeasedRun,
    readonly step: PlannedStep,
    request: ModelRequest,
  ) {
    super(step.target, request, preview.callSettings);
    this.config = preview.config;
  }

  /** The claim's guard has confirmed the preview, so with nothing after the claim, planning again would give the same. */
  isStillPlanned({ journal, config }: LeasedRun, plan: Plan): boolean {
    const { provider, model, limits } = this.step.plan;
    return (
      journal.sequence === this.claim &&
      config === this.config &&
      plan.provider === provider &&
      plan.model === model &&
      isDeepStrictEqual(plan.limits, limits)
    );
  }
}
