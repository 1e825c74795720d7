import type { Price, Usage } from '@runnel/contracts';
import {
  BYTES_PER_TOKEN,
  budgetsOf,
  costOf,
  exceededLimits,
  isExceeded,
  NO_USAGE,
  type Budget,
  type Spending,
} from '@runnel/domain';
import type { HeldRun } from '../held-run';

/** Holds a call against the run's token and cost limits while it streams. Only a run with limits has one. */
export class LimitMeter {
  private budgets: Budget[];
  private bytes = 0;
  private deltas = 0;
  private reported: Usage | undefined;

  constructor(
    private readonly held: HeldRun,
    private readonly inputTokens: number,
    private readonly price: Price | undefined,
  ) {
    this.budgets = budgetsOf(held.run, held.config.policies).filter(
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
    const { spending, held } = this;
    if (!this.budgets.some((budget) => isExceeded(budget, spending))) return;
    this.budgets = this.budgets.filter((budget) => !isExceeded(budget, spending));
    // If this cannot be written, the stored usage trips the limit after the call.
    void held
      .writeIfDue(() => exceededLimits(held.run, held.config.policies, spending))
      .catch(() => undefined);
  }
}
