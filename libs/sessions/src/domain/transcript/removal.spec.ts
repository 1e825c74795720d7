import { describe, expect, it } from '@jest/globals';
import { runId, Story } from '../../testing/story';
import { recorded } from '../runs/run-deciders';
import { removeMessage } from './removal';
import { transcriptOf } from './transcript';

const textsOf = ({ session }) => transcriptOf(session).map(({ text }) => text);
const removal = (story, at, parts) => {
  const message_id = transcriptOf(story.session)[at]?.id ?? 'none';
  return (session) => removeMessage(session, { message_id, parts });
};

describe('removing a message', () => {
  it('takes it out of the transcript, once', () => {
    const story = new Story().turn('a').turn('b');
    const remove = removal(story, 1);
    expect(story.when(remove)).toEqual(['session.message_removed']);
    expect([textsOf(story.do(remove)), story.when(remove)]).toEqual([
      ['a', 'b', 'answer b'],
      'not_found',
    ]);
  });

  it('takes out only the parts that it names, and leaves the event that brought them', () => {
    const content = ['x', 'y'].map((text) => ({ type: 'text', text }));
    const story = new Story().request('a').claim('a').answer('a', content).complete('a');
    const before = structuredClone(story.events);
    expect(textsOf(story.do(removal(story, 1, [0])))).toEqual(['a', 'y']);
    expect(story.events.slice(0, -1)).toEqual(before);
  });

  it('is refused for a missing message or part, and while a run is live', () => {
    const story = new Story().turn('a');
    expect([
      story.when(removal(story, 9)),
      story.when(removal(story, 0, [1])),
      story.request('b').when(removal(story, 0)),
    ]).toEqual(['not_found', 'invalid_request', 'session_busy']);
  });
});

describe('adding messages', () => {
  it('gives a turn with no answer, and is refused while a run is live', () => {
    const story = new Story()
      .request('a', {}, { records: true })
      .append([recorded(runId('a'), 'u')]);
    expect([textsOf(story), story.session.live.size]).toEqual([['a'], 0]);
    expect(() => story.request('b').request('c', {}, { records: true })).toThrow(/no live run/);
  });
});
