import { Injectable } from '@nestjs/common';
import { RunCredit } from '@runnel/billing';
import { requireFeature } from '@runnel/host';
import { Facts } from '@runnel/memory';
import { factsIn, LEARNING_INSTRUCTIONS, learningInput } from '@runnel/memory/domain';
import { concludeCompaction, lineOf, note } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import { SideCalls } from './side-calls';

const KNOWN_FACTS = 15;
const MAX_TURN_LENGTH = 16_000;
const MAX_OUTPUT_TOKENS = 2048;
const MAX_TIME_MS = 120_000;

/** The whole work of a run that draws facts from its parent's turn. */
@Injectable()
export class LearningStep {
  constructor(
    private readonly side: SideCalls,
    private readonly facts: Facts,
    private readonly credit: RunCredit,
  ) {}

  async run(leased: LeasedRun): Promise<void> {
    const { run, lease, journal, config, span } = leased;
    const { parent } = run;
    if (!parent || parent.replaced || run.hasLearned || run.summaryError) {
      await leased.write((session) => concludeCompaction(session, lease));
      return;
    }
    requireFeature(config, 'memory');
    const source = { journal, run: parent };
    // A history that came with the input is no part of this turn.
    const given = parent.messages.filter(({ sequence }) => sequence === parent.requestedAt);
    const turn = parent.messages
      .slice(given.findLastIndex(({ role }) => role === 'assistant') + 1)
      .slice(-20);
    const asked = turn.flatMap(({ role, text }) => (role === 'user' ? text : [])).join('\n');
    const known = await leased.unlessStopped(
      this.facts.find(source, asked, KNOWN_FACTS).catch(() => []),
    );
    await leased.unlessStopped(this.credit.untilFreed(leased.context.tenant, parent));
    const answer = await this.side.call(leased, {
      purpose: 'memory',
      system: LEARNING_INSTRUCTIONS,
      maxWords: 300,
      timeMs: Math.min(MAX_TIME_MS, leased.timeLeftMs / 2),
      ask: ({ window = Infinity, maxOutputTokens = Infinity }) => ({
        text: learningInput(known, turn, Math.min(MAX_TURN_LENGTH, window)),
        maxOutputTokens: Math.min(maxOutputTokens, MAX_OUTPUT_TOKENS, Math.ceil(window / 4)),
      }),
    });
    if (!answer) return;
    const facts = factsIn(answer.text, known);
    const origin = { traceparent: span.traceparent };
    const memory_ids: string[] = [];
    for (const fact of facts ?? [])
      if (leased.hasLease) memory_ids.push(await this.facts.keep(source, fact, origin));
    const error = { code: 'invalid_output', message: 'The model gave no list of facts.' };
    const event = facts
      ? ({ type: 'memory.learned', data: { memory_ids, ...answer.charge } } as const)
      : ({
          type: 'side_call.failed',
          data: { purpose: 'memory', error, ...answer.charge },
        } as const);
    // A write that is repeated after a time-out must not charge twice.
    await leased.write((session) =>
      (run.hasLearned ?? run.summaryError) ? [] : note(session, lease, event),
    );
    // A replacement between the last fact and that event has seen neither.
    if (lineOf(run).some(({ replaced }) => replaced))
      await this.facts.takeBack(source, memory_ids, origin);
  }
}
