import { describe, expect, it } from '@jest/globals';
import { NO_USAGE, textOf, tokensInText } from '@runnel/contracts';
import fc from 'fast-check';
import { request, runId, Story } from '../../testing/story';
import { cancelRun } from '../runs/cancel-deciders';
import { concludeRun, note } from '../runs/executor-deciders';
import { promptFor } from './prompt';
import { clip } from './shorten';

const text = (tokens, letter = 'x') => [{ type: 'text', text: letter.repeat(4 * tokens) }];
const said = (tokens) => ({ input: [{ role: 'user', content: text(tokens) }] });
const log = (story, name, type, data) =>
  story.do((session) => note(session, story.lease(name), { type, data }));
const promptOf = (story, name, window) => promptFor(story.session, story.run(name), { window }, 0);

/** As an executor does before each call. */
function fit(story, name, window) {
  const prompt = promptOf(story, name, window);
  if (prompt.cutDue) log(story, name, 'context.trimmed', { before: prompt.cutDue, window });
  return prompt;
}

function step(story, name, call_id, tokens) {
  story.answer(name, [{ type: 'tool_call', call_id, name: 'act', text: '{}', input: {} }], {
    uses_tools: true,
  });
  log(story, name, 'tool.started', { call_id, name: 'act', input: {}, runner: 'caller' });
  log(story, name, 'tool.completed', { call_id, name: 'act', output: 'r'.repeat(4 * tokens) });
}

describe('a prompt', () => {
  const size = fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: 20_000 }));
  const turn = fc.record({
    input: fc.integer({ min: 1, max: 900 }),
    results: fc.array(size, { maxLength: 12 }),
    answer: size,
  });

  it('fits, holds its input, parts no result from its call, and is the same once its cut is logged', () => {
    fc.assert(
      fc.property(
        fc.integer({ min: 2000, max: 30_000 }),
        fc.array(turn, { maxLength: 12 }),
        (window, turns) => {
          const story = new Story();
          for (const [at, { input, results, answer }] of turns.entries()) {
            const name = `t${at}`;
            story.request(name, {}, said(input)).claim(name);
            for (let done = 0; done <= results.length; done++) {
              const { messages, tokens, maxOutputTokens } = fit(story, name, window);
              const parts = messages.flatMap(({ content }) => content);
              const idsOf = (kind) =>
                parts.filter(({ type }) => type === kind).map(({ call_id }) => call_id);
              expect(tokens + maxOutputTokens).toBeLessThanOrEqual(window);
              expect(idsOf('tool_result')).toEqual(idsOf('tool_call'));
              expect(messages.find((one) => one.turn === at)).toMatchObject({
                content: text(input),
              });
              expect(promptOf(story, name, window)).toMatchObject({ messages, cutDue: undefined });
              if (done < results.length) step(story, name, `${name}-${done}`, results[done]);
            }
            story.answer(name, text(answer)).complete(name);
          }
        },
      ),
      { numRuns: 60 },
    );
  });

  it('names the calls of a loop that is too long to keep even in short', () => {
    const story = new Story().request('a').claim('a');
    for (let at = 0; at < 300; at++) {
      fit(story, 'a', 4000);
      step(story, 'a', `c${at}`, 100);
    }
    const [task, told, ...steps] = fit(story, 'a', 4000).messages;
    expect([textOf(task.content), textOf(told.content)]).toEqual([
      'a',
      expect.stringContaining(`act (${300 - steps.length / 2})`),
    ]);
  });

  it('keeps the summary of a concurrent run out of a run that began before it', () => {
    const story = new Story({ max_concurrent_runs: 2 })
      .turn('a')
      .request('b')
      .request('c')
      .claim('b');
    log(story, 'b', 'context.summarized', {
      before: { turn: 1, message: 0 },
      summary: 'S',
      usage: NO_USAGE,
    });
    expect(['b', 'c'].map((name) => promptOf(story, name).messages.length)).toEqual([2, 3]);
  });

  it('cuts a text between its characters, to the size that was asked for', () => {
    fc.assert(
      fc.property(
        fc.string({ unit: 'grapheme', minLength: 1 }),
        fc.integer({ min: 40, max: 400 }),
        (unit, tokens) => {
          const cut = clip('a'.repeat(500) + unit.repeat(2000), tokens);
          expect([cut.isWellFormed(), cut[0], tokensInText(cut) <= tokens * 1.25]).toEqual([
            true,
            'a',
            true,
          ]);
        },
      ),
    );
  });
});

describe('steering', () => {
  const steer = (story) => story.when(request('b', { on_busy: 'steer' }));

  it('reaches a run until it has its answer or is being cancelled', () => {
    const running = () => new Story().request('a').claim('a');
    expect([
      steer(new Story()),
      steer(new Story().request('a')),
      steer(running()),
      steer(running().answer('a')),
      steer(running().do((session) => cancelRun(session, runId('a'), 'user'))),
    ]).toEqual([
      ['run.requested'],
      ['run.steered'],
      ['run.steered'],
      ['run.requested'],
      ['run.requested'],
    ]);
  });

  it('keeps a run from ending on an answer that did not see the input', () => {
    const story = new Story()
      .request('a')
      .claim('a')
      .do(request('b', { on_busy: 'steer' }))
      .answer('a');
    expect(story.when((session) => concludeRun(session, story.lease('a')))).toEqual([]);
    expect(promptOf(story, 'a').messages.map(({ content }) => textOf(content))).toEqual([
      'a',
      'answer a',
      'b',
    ]);
  });
});
