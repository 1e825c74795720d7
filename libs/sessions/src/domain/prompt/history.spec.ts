import { describe, expect, it } from '@jest/globals';
import { textOf } from '@runnel/contracts';
import { runId, Story } from '../../testing/story';
import { cancelRun } from '../runs/cancel-deciders';
import { failRun } from '../runs/executor-deciders';
import { historyUpTo, transcriptOf } from '../transcript/transcript';
import { promptFor } from './prompt';

const texts = (messages) => messages.map((message) => message.text);
const sentFor = (story, name) =>
  promptFor(story.session, story.run(name), {}, 0).messages.map(({ content }) => textOf(content));

describe('continuation', () => {
  const ALL = ['a', 'answer a', 'b', 'answer b', 'c'];

  it.each([
    [undefined, ALL],
    ['auto', ALL],
    ['replay', ALL],
    [false, ['c']],
    [{ max_messages: 4 }, ALL.slice(2)],
    [{ max_messages: 1 }, ['c']],
    [{ max_tokens_approx: 4 }, ALL.slice(2)],
    [{ max_tokens_approx: 1 }, ['c']],
    [{ limit: 1 }, ALL.slice(2)],
    [{ limit: 0 }, ['c']],
    [{ after: 2 }, ALL.slice(2)],
    [{ since: new Date(6000).toISOString() }, ALL.slice(2)],
  ])('%j sends %j', (continuation, expected) => {
    expect(sentFor(new Story().turn('a').turn('b').request('c', { continuation }), 'c')).toEqual(
      expected,
    );
  });

  it('never mixes concurrent runs, even on a later attempt', () => {
    const story = new Story({ max_concurrent_runs: 2 })
      .request('a')
      .request('b')
      .claim('b')
      .claim('a')
      .answer('a')
      .complete('a');
    expect(sentFor(story.claim('b', { delivery: 2 }), 'b')).toEqual(['b']);
    expect(sentFor(story.answer('b').complete('b').request('c'), 'c')).toEqual(ALL);
  });

  it('keeps the input of a run that had its turn, and drops that of one cancelled in the queue', () => {
    const story = new Story().request('a').request('b').request('c');
    expect(texts(transcriptOf(story.session))).toEqual(['a', 'b', 'c']);
    for (const name of ['b', 'a']) story.do((s) => cancelRun(s, runId(name), 'user'));
    expect([sentFor(story, 'c'), texts(transcriptOf(story.session))]).toEqual([
      ['a', 'c'],
      ['a', 'c'],
    ]);
  });

  it('leaves out a turn that the provider rejected, and keeps one that failed otherwise', () => {
    const story = new Story();
    for (const [name, code] of [
      ['a', 'provider_rejected_request'],
      ['b', 'provider_error'],
    ]) {
      story
        .request(name)
        .claim(name)
        .do((s) => failRun(s, story.lease(name), { code, message: '' }));
    }
    expect([sentFor(story.request('c'), 'c'), texts(historyUpTo(story.session, 7).flat())]).toEqual(
      [['b', 'c'], ['b']],
    );
  });

  it("starts from a fork's history", () => {
    const history = historyUpTo(new Story().turn('a').turn('b').session, 5);
    expect(sentFor(new Story({ history }).request('c'), 'c')).toEqual(['a', 'answer a', 'c']);
  });
});

describe('a history that no model could take', () => {
  it('is sent without its oldest turns', () => {
    const story = new Story();
    for (const name of 'abc')
      story.request(name).claim(name).answer(name, name.repeat(6_000_000)).complete(name);
    story.request('d');
    expect(sentFor(story, 'd').map((text) => text[0])).toEqual([...'ccd']);
  });
});
