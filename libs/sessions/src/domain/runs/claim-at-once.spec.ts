import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { claim, request, Story } from '../../testing/story';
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
