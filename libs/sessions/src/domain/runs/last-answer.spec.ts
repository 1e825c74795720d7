import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Story } from '../../testing/story';
import { cancelRun } from './cancel-deciders';
import { concludeRun, storeAnswer, storeLastAnswer } from './executor-deciders';

const CALL = [{ type: 'tool_call', id: 'c', name: 'look', input: {} }];
const last = (story, answer) => (session) => storeLastAnswer(session, story.lease('a'), answer);

it('ends a run with its answer, and a one-shot session with its run', () => {
  const typesFor = (settings) => {
    const story = new Story(settings).request('a').claim('a');
    return story.when(last(story, story.message('a', 'Hi')));
  };
  expect(typesFor({})).toEqual(['message.completed', 'run.completed']);
  expect(typesFor({ one_shot: true })).toEqual([
    'message.completed',
    'run.completed',
    'session.completed',
  ]);
  expect(typesFor({ title: 'auto' })).toEqual(['message.completed']);
});

it('gives the events that storing and then concluding would, or only the first step of those', () => {
  const history = fc.record({
    one_shot: fc.boolean(),
    options: fc.constantFrom(
      {},
      { memory: { learn: true } },
      { response_schema: { type: 'object' } },
    ),
    more: fc.constantFrom(
      {},
      { cost_usd: '0.01' },
      { pauses: true },
      { uses_tools: true, content: CALL },
      { warnings: [{ code: 'invalid_output', message: 'No.' }] },
    ),
    meanwhile: fc.constantFrom('nothing', 'nothing', 'cancel', 'steer', 'pause'),
  });
  fc.assert(
    fc.property(history, ({ one_shot, options, more, meanwhile }) => {
      const story = new Story({ one_shot }).request('a', options).claim('a');
      const run_id = story.run('a').record.id;
      const [lease, answer] = [story.lease('a'), story.message('a', '{"a":1}', more)];
      if (meanwhile === 'cancel') story.do((session) => cancelRun(session, run_id, 'user'));
      if (meanwhile === 'pause') story.append([{ type: 'run.paused', run_id, data: {} }]);
      if (meanwhile === 'steer')
        story.append([
          {
            type: 'run.steered',
            run_id,
            data: { id: 'x', input: [{ role: 'user', content: [] }] },
          },
        ]);
      const together = storeLastAnswer(story.session, lease, answer);
      const stored = storeAnswer(story.session, lease, answer);
      const ending = concludeRun(story.append(stored).session, lease);
      const isPlain = meanwhile === 'nothing' && !(more.pauses ?? more.uses_tools ?? more.warnings);
      expect(together).toEqual(isPlain ? [...stored, ...ending] : stored);
    }),
  );
});
