import { Injectable } from '@nestjs/common';
import type { PlannedCall } from '@runnel/billing';
import { tokensInText, type Place } from '@runnel/contracts';
import {
  budgetsOf,
  concludeCompaction,
  isBefore,
  modelKey,
  nextSummary,
  note,
  ownStartOf,
  START,
  SUMMARY_INSTRUCTIONS,
} from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { PlannedStep } from '../model/model-calls';
import { SideCalls } from './side-calls';

/** The summaries that one model call waits for. What they have not reached is trimmed, and summarized later. */
const MAX_PER_STEP = 8;
const MAX_PER_COMPACTION = 64;
const MAX_OUTPUT_TOKENS = 4096;
const MAX_TIME_MS = 300_000;
/** For a model whose window nobody has stated. A refusal corrects it. */
const USUAL_WINDOW = 128_000;

/** Replaces the oldest messages with a summary, one piece at a time, so that a successor goes on from the log. */
@Injectable()
export class SummaryStep {
  constructor(private readonly side: SideCalls) {}

  /** Says whether the run should plan again. If not, it trims. */
  async before(leased: LeasedRun, { prompt, target }: PlannedStep, until: Place): Promise<boolean> {
    const { run } = leased;
    if (run.summaryError || run.summaries >= MAX_PER_STEP) return false;
    // The summary must leave room in the prompt, and the turn must keep the time and the credit for its answer.
    const maxTokens = Math.min(MAX_OUTPUT_TOKENS, Math.ceil(prompt.window / 8));
    const reserve = {
      candidates: [target],
      inputTokens: prompt.tokens + maxTokens,
      maxOutputTokens: prompt.maxOutputTokens,
    };
    const budget = budgetsOf(run, leased.config.policies).filter(
      ({ kind, action }) => kind === 'max_duration_ms' && action !== 'warn',
    );
    const leftMs = Math.min(
      leased.timeLeftMs,
      ...budget.map(({ left }) => Number(left) - leased.leasedMs),
    );
    const isWritten = await this.write(leased, until, {
      window: prompt.window,
      maxTokens,
      reserve,
      timeMs: leftMs / 3,
    });
    return isWritten || leased.signal.aborted;
  }

  /** The whole work of a run that only summarizes. */
  async compact(leased: LeasedRun): Promise<void> {
    const { run, session, lease } = leased;
    const mayGoOn = !run.summaryError && run.summaries < MAX_PER_COMPACTION;
    const bounds = {
      window: USUAL_WINDOW,
      maxTokens: MAX_OUTPUT_TOKENS,
      timeMs: leased.timeLeftMs,
    };
    if (mayGoOn && (await this.write(leased, ownStartOf(session, run), bounds))) return;
    if (!leased.signal.aborted) await leased.write((now) => concludeCompaction(now, lease));
  }

  private async write(
    leased: LeasedRun,
    until: Place,
    bounds: { window: number; maxTokens: number; timeMs: number; reserve?: PlannedCall },
  ): Promise<boolean> {
    const { run, session, lease } = leased;
    const answer = await this.side.call(leased, {
      purpose: 'summary',
      system: SUMMARY_INSTRUCTIONS,
      reserve: bounds.reserve,
      timeMs: Math.min(bounds.timeMs, MAX_TIME_MS),
      ask: ({ provider, model, window: stated, maxOutputTokens: most = Infinity }) => {
        const found = session.context.limits.get(modelKey(provider, model))?.window;
        const window = Math.min(stated ?? bounds.window, found ?? Infinity);
        const maxOutputTokens = Math.min(bounds.maxTokens, most, Math.ceil(window / 8));
        const room = window * 0.85 - maxOutputTokens - tokensInText(SUMMARY_INSTRUCTIONS);
        const next = nextSummary(session, run, until, room);
        return next && { ...next, maxOutputTokens };
      },
    });
    if (!answer) return false;
    const data = { before: answer.asked.before, summary: answer.text, ...answer.charge };
    // A write that is repeated after a time-out must not charge twice.
    await leased.write((now) =>
      isBefore(run.summary?.before ?? START, data.before)
        ? note(now, lease, { type: 'context.summarized', data })
        : [],
    );
    return true;
  }
}
