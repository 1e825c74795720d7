import { Injectable } from '@nestjs/common';
import { Tenants } from '@runnel/access';
import { RunnelError } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import {
  concludeRun,
  dueCancel,
  exceededLimits,
  failRun,
  followUp,
  handOver,
  isEnding,
  owesWorkspace,
  pendingLimit,
} from '@runnel/sessions/domain';
import { Interruption, RunFailure, type LeasedRun, type TenantContext } from './leased-run';
import { ModelStep } from './model/model-step';
import { awaitRecall } from './recall-step';
import { LearningStep } from './side-calls/learning-step';
import { SummaryStep } from './side-calls/summary-step';
import { TitleStep } from './side-calls/title-step';
import { ToolStep } from './tools/tool-step';
import { WorkspaceSteps } from './workspaces/workspace-steps';

/** The agent loop. The run's state in the log says what is next, so any executor can pick up at any step. */
@Injectable()
export class RunLoop {
  constructor(
    private readonly tenants: Tenants,
    private readonly settings: Settings,
    private readonly model: ModelStep,
    private readonly summaries: SummaryStep,
    private readonly titles: TitleStep,
    private readonly learning: LearningStep,
    private readonly tools: ToolStep,
    private readonly workspaces: WorkspaceSteps,
  ) {}

  async contextOf(tenantId: string): Promise<TenantContext> {
    const tenant = await this.tenants.get(tenantId);
    return { tenant, config: this.settings.of(tenant) };
  }

  async work(leased: LeasedRun): Promise<void> {
    leased.review();
    while (leased.hasLease) {
      try {
        await this.step(leased);
      } catch (error) {
        if (error instanceof Interruption) continue;
        const endsRun =
          error instanceof RunFailure ||
          (error instanceof RunnelError &&
            error.code !== 'unavailable' &&
            error.code !== 'storage_full');
        if (!endsRun || leased.run.failing) throw error;
        await leased.write((session) =>
          failRun(session, leased.lease, { code: error.code, message: error.message }),
        );
      }
    }
    await this.workspaces.leave(leased);
  }

  private async step(leased: LeasedRun): Promise<unknown> {
    const { run, lease, session } = leased;
    if (dueCancel(session, run)) return leased.write(followUp);
    if (!run.cancelling && !run.failing) {
      if (
        await leased.writeIfDue(() =>
          exceededLimits(run, leased.config.policies, { leasedMs: leased.leasedMs }),
        )
      )
        return;
    }
    const { invalidOutput, options } = run;
    const mustBeValid = (options.response_format?.on_invalid ?? 'warn') !== 'warn';
    if (run.answered && invalidOutput && mustBeValid && !run.cancelling && !run.failing)
      throw new RunFailure(invalidOutput.code, invalidOutput.message);
    if (this.titles.isDue(leased)) return this.titles.write(leased);
    if (isEnding(run)) {
      return owesWorkspace(run)
        ? this.workspaces.close(leased)
        : leased.write((now) => concludeRun(now, lease));
    }
    if (leased.handingOver || session.record?.status !== 'active')
      return leased.write((now) => handOver(now, lease));
    if (run.titles) return this.titles.conclude(leased);
    if (run.learns) return this.learning.run(leased);
    if (run.compacts) return this.summaries.compact(leased);
    if (run.steps >= leased.maxSteps && run.open.length > 0) {
      throw new RunFailure(
        'max_steps_exceeded',
        `The model still called tools after max_steps (${leased.maxSteps}).`,
      );
    }
    if (run.steps > 0)
      leased.context = await this.contextOf(leased.journal.ref.tenant).catch(() => leased.context);
    if ((await this.workspaces.enter(leased)) || (await awaitRecall(leased))) return;
    return run.open.length > 0 || pendingLimit(run)
      ? this.tools.run(leased)
      : this.model.run(leased);
  }
}
