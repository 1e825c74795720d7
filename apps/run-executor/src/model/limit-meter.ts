import { BYTES_PER_TOKEN, costOf, NO_USAGE, type Price, type Usage } from '@runnel/contracts';
import {
  budgetsOf,
  exceededLimits,
  isExceeded,
  type Budget,
  type Spending,
} from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';

/** Holds a call against the run's token and cost limits while it streams. Only a run with limits has one. */
export class LimitMeter {
  private budgets: Budget[];
  private bytes = 0;
  private deltas = 0;
  private reported: Usage | undefined;

  constructor(
    private readonly leased: LeasedRun,
    private readonly inputTokens: number,
    private readonly price: Price | undefined,
  ) {
    this.budgets = budgetsOf(leased.run, leased.config.policies).filter(
      ({ kind }) => kind === 'max_total_tokens' || kind === 'max_cost_usd',
    );
  }

  /** An estimate: a delta is at least one token, and a token about four bytes. */
  get outputTokens(): number {
    return Math.max(
      this.reported?.output_tokens ?? 0,
      this.deltas,
      Math.ceil(this.bytes / BYTES_PER_TOKEN),
    );
  }

  get spending(): Spending {
    const usage = {
      ...(this.reported ?? { ...NO_USAGE, input_tokens: this.inputTokens }),
      output_tokens: this.outputTokens,
    };
    return {
      tokens: usage.input_tokens + usage.output_tokens,
      cost: this.price && costOf(usage, this.price),
    };
  }

  count(text: string, reported: Usage | undefined): void {
    this.bytes += Buffer.byteLength(text);
    this.deltas += 1;
    this.reported = reported;
    const { spending, leased } = this;
    if (!this.budgets.some((budget) => isExceeded(budget, spending))) return;
    this.budgets = this.budgets.filter((budget) => !isExceeded(budget, spending));
    // If this cannot be written, the stored usage trips the limit after the call.
    void leased
      .writeIfDue(() => exceededLimits(leased.run, leased.config.policies, spending))
      .catch(() => undefined);
  }
}
