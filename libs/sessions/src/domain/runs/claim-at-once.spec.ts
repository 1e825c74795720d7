import { expect, it } from '@jest/globals';
import { NO_USAGE } from '@runnel/contracts';
import fc from 'fast-check';
import { claim, request, runId, Story } from '../../testing/story';
import { promptFor } from '../prompt/prompt';
import { optionsNow, systemPromptOf } from '../runtime/runtime';
import { previewRun } from '../sessions/preview';
import { claimAtOnce, startsAtOnce } from './executor-deciders';

const history = fc.record({
  status: fc.constantFrom('active', 'active', 'pending'),
  slots: fc.integer({ min: 1, max: 3 }),
  earlier: fc.integer({ min: 0, max: 3 }),
  start: fc.boolean(),
  prompt: fc.constantFrom(undefined, { id: 'p', version: 'v', text: 'Hi' }),
});

it("a claim that goes with its request is the one that the request's delivery would make", () => {
  fc.assert(
    fc.property(history, ({ status, slots, earlier, ...data }) => {
      const story = new Story({ status, max_concurrent_runs: slots });
      for (let at = 0; at < earlier; at++) story.request(`e${at}`);
      const events = request('a', {}, data)(story.session);
      const atOnce = startsAtOnce(story.session, events)
        ? claimAtOnce(previewRun(story.session, events), { provider: 'p', model: 'm' })
        : [];
      expect(atOnce).toEqual(claim('a')(story.append(events).session));
    }),
  );
});

const options = fc.record(
  {
    system: fc.constant('Be brief.'),
    max_output_tokens: fc.constant(300),
    continuation: fc.constantFrom(false, { limit: 2 }, { max_messages: 3 }, { after: 6 }),
  },
  { requiredKeys: [] },
);
const earlierTurn = fc.record({
  options,
  words: fc.integer({ min: 1, max: 400 }),
  stop_reason: fc.constantFrom('end_turn', 'end_turn', 'refusal'),
  cut: fc.constantFrom(undefined, 'context.trimmed', 'context.summarized'),
  /** A cut in mid-turn passes to later turns only once its own has ended. */
  cutAt: fc.nat(1),
  /** How many later turns begin before this one ends. */
  overlap: fc.constantFrom(0, 0, 1, 2, Infinity),
});

it('a preview is given the prompt of the run that is claimed at once', () => {
  const limits = { provider: 'p', model: 'm', window: 2000 };
  const callOf = (session, run) => ({
    options: optionsNow(session.runtime, run),
    system: systemPromptOf(session.runtime, run),
    prompt: promptFor(session, run, limits, 10),
  });
  fc.assert(
    fc.property(fc.array(earlierTurn, { maxLength: 10 }), options, (turns, own) => {
      const story = new Story({ max_concurrent_runs: 11 });
      for (const [at, { options, cut, cutAt, words, stop_reason }] of turns.entries()) {
        story.request(`e${at}`, options).claim(`e${at}`);
        const before = { turn: at, message: cutAt };
        const data = { before, window: limits.window, summary: 'So far', usage: NO_USAGE };
        if (cut) story.append([{ type: cut, run_id: runId(`e${at}`), data }]);
        story.answer(`e${at}`, 'word '.repeat(words), { stop_reason });
        for (const [ending, { overlap }] of turns.entries())
          if (ending + overlap === at) story.complete(`e${ending}`);
      }
      const events = request('a', own)(story.session);
      const preview = previewRun(story.session, events);
      const expected = callOf(story.session, preview);
      story.append([...events, ...claimAtOnce(preview, limits)]);
      expect(callOf(story.session, story.run('a'))).toEqual(expected);
    }),
  );
});
