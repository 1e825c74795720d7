import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, jest } from '@jest/globals';
import { Lifecycle, Settings } from '@runnel/host';
import { Projections } from './projections';

describe('a sweep', () => {
  it('that was asleep when its process began to stop does no more work', async () => {
    const lifecycle = new Lifecycle();
    const work = jest.fn();
    const settings = new Settings({ sweep_ms: 1 });
    new Projections(undefined, undefined, lifecycle, settings).sweep('any', {}, work);
    lifecycle.drain();
    // Timers of one length fire in order, so the sweep has woken by the end of this one.
    await sleep(1);
    expect(work).not.toHaveBeenCalled();
  });
});
