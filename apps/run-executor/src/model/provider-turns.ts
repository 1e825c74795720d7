import { Injectable } from '@nestjs/common';
import { HealthBook, partyOf, Router, type Plan } from '@runnel/routing';
import type { LeasedRun } from '../leased-run';

/** A run in a queue looks this often for another provider that has become ready. */
const LOOK_MS = 1000;

/** Holds a call back while its provider is backed off, or while others are ahead in its queue. */
@Injectable()
export class ProviderTurns {
  constructor(
    private readonly router: Router,
    private readonly health: HealthBook,
  ) {}

  /** Says whether the call may go now. If not, some time has passed, and the run should plan again. */
  async take(leased: LeasedRun, plan: Plan, atMostMs = Infinity): Promise<boolean> {
    const queue = plan.routing.max_rate_limit_wait_ms > 0 && this.router.queueOf(plan.healthKeys);
    const blockedMs = plan.readyAt - Date.now();
    if (!queue || blockedMs > plan.routing.max_rate_limit_wait_ms) {
      if (blockedMs <= 0) return true;
      const stopListening = this.health.onChange(leased.review);
      await leased.changed(Math.min(blockedMs, atMostMs)).finally(stopListening);
      return false;
    }
    let isTurn = false;
    const leave = queue.join({
      party: partyOf(plan.healthKeys),
      since: Date.parse(leased.run.record.created_at),
      readyAt: () => this.router.readyAt(plan),
      go: () => {
        isTurn = true;
        leased.review();
      },
    });
    await leased.changed(Math.min(LOOK_MS, atMostMs)).finally(leave);
    return isTurn;
  }
}
