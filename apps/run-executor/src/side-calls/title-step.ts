import { Injectable } from '@nestjs/common';
import {
  budgetsOf,
  concludeCompaction,
  note,
  titleIn,
  titleSourcesOf,
} from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import { SideCalls } from './side-calls';

const INSTRUCTIONS =
  "What follows is the start of a chat. Do not answer it. Write a title for it, in the chat's own language, and reply with the title alone.";
const MAX_MESSAGE_LENGTH = 1000;
/** A model may think first. */
const MAX_OUTPUT_TOKENS = 1024;
/** The run's end waits for its title, though its answer has been shown. */
const MAX_TIME_MS = 10_000;

/** Writes a session's title. It comes after the answer, so that no token waits for it. */
@Injectable()
export class TitleStep {
  constructor(private readonly side: SideCalls) {}

  isDue({ run, session, handingOver }: LeasedRun): boolean {
    const isGoingWell =
      (run.answered || run.titles) && !run.cancelling && !run.failing && !handingOver;
    return isGoingWell && !run.parent && session.record?.title_source === 'pending';
  }

  /** Ends a run that was only for the title. */
  async conclude(leased: LeasedRun): Promise<void> {
    await leased.write((session) => concludeCompaction(session, leased.lease));
  }

  /** Either outcome is logged, and leaves the title no longer pending. */
  async write(leased: LeasedRun): Promise<void> {
    const { run, session, lease, config } = leased;
    const text = titleSourcesOf(session)
      .map((message) => message.text.slice(0, MAX_MESSAGE_LENGTH).toWellFormed())
      .join('\n\n---\n\n');
    const limits = budgetsOf(run, config.policies).filter(({ kind }) => kind === 'max_duration_ms');
    const leftMs = Math.min(
      leased.timeLeftMs,
      ...limits.map(({ left }) => Number(left) - leased.leasedMs),
    );
    const answer = await this.side.call(leased, {
      purpose: 'title',
      system: INSTRUCTIONS,
      maxWords: 8,
      timeMs: Math.min(MAX_TIME_MS, leftMs / 2),
      ask: ({ maxOutputTokens = Infinity }) => ({
        text: text || '(No text.)',
        maxOutputTokens: Math.min(maxOutputTokens, MAX_OUTPUT_TOKENS),
      }),
    });
    if (!answer) return;
    const data = { title: titleIn(answer.text), ...answer.charge };
    const { sequence } = leased.journal;
    // A write that is repeated after a time-out must not charge twice.
    const isWritten = (): boolean =>
      leased.journal.events
        .slice(sequence)
        .some(({ type, run_id }) => type === 'title.written' && run_id === lease.runId);
    await leased.write((now) =>
      isWritten() ? [] : note(now, lease, { type: 'title.written', data }),
    );
  }
}
