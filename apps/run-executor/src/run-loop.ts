import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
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
} from '@runnel/domain';
import { Authenticator, Settings } from '@runnel/platform';
import { Interruption, RunFailure, type HeldRun, type Surroundings } from './held-run';
import { Recall } from './memory/recall';
import { ModelStep } from './model/model-step';
import { ToolStep } from './tools/tool-step';
import { WorkspaceSteps } from './workspaces/workspace-steps';

/** The agent loop. The fold says what is next, so any executor can pick up at any step. */
@Injectable()
export class RunLoop {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly settings: Settings,
    private readonly model: ModelStep,
    private readonly tools: ToolStep,
    private readonly recall: Recall,
    private readonly workspaces: WorkspaceSteps,
  ) {}

  async surroundings(tenantId: string): Promise<Surroundings> {
    const tenant = await this.authenticator.tenant(tenantId);
    return { tenant, config: this.settings.of(tenant) };
  }

  async work(held: HeldRun): Promise<void> {
    held.review();
    while (held.isHeld) {
      try {
        await this.step(held);
      } catch (error) {
        if (error instanceof Interruption) continue;
        const endsRun =
          error instanceof RunFailure ||
          (error instanceof RunnelError &&
            error.code !== 'unavailable' &&
            error.code !== 'storage_full');
        if (!endsRun || held.run.failing) throw error;
        await held.write((session) =>
          failRun(session, held.lease, { code: error.code, message: error.message }),
        );
      }
    }
    await this.workspaces.leave(held);
  }

  private async step(held: HeldRun): Promise<unknown> {
    const { run, lease, session } = held;
    if (dueCancel(session, run)) return held.write(followUp);
    if (!run.cancelling && !run.failing) {
      if (
        await held.writeIfDue(() =>
          exceededLimits(run, held.config.policies, { heldMs: held.heldMs }),
        )
      )
        return;
    }
    if (isEnding(run)) {
      return owesWorkspace(run)
        ? this.workspaces.close(held)
        : held.write((now) => concludeRun(now, lease));
    }
    if (held.handingOver || session.record?.status !== 'active')
      return held.write((now) => handOver(now, lease));
    if (run.steps >= held.maxSteps && run.open.length > 0) {
      throw new RunFailure(
        'max_steps_exceeded',
        `The model still called tools after max_steps (${held.maxSteps}).`,
      );
    }
    if (run.steps > 0)
      held.around = await this.surroundings(held.journal.ref.tenant).catch(() => held.around);
    if ((await this.workspaces.enter(held)) || (await this.recall.ask(held))) return;
    return run.open.length > 0 || pendingLimit(run) ? this.tools.run(held) : this.model.run(held);
  }
}
