import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Corpus } from './corpus';
import { queryOf } from './query';
import { rank } from './rank';
import { fuse, nearest, packVector } from './vectors';

const word = fc.constantFrom(
  'tea',
  'teas',
  'team',
  'allergic',
  'allergy',
  'went',
  'go',
  'москва',
  'x1',
);
const words = fc.array(word, { maxLength: 5 }).map((all) => all.join(' '));
const textOf = (order, fields) => ({
  key: String(order),
  order,
  version: 1,
  lift: 1,
  vector: null,
  thread: null,
  words: '',
  ...fields,
});

it('ranks a corpus that has been changed as it does one that is new', () => {
  const change = fc.tuple(
    fc.nat(12),
    fc.option(fc.record({ words, thread: fc.constantFrom(null, 'a', 'b') })),
  );
  fc.assert(
    fc.property(fc.array(change, { maxLength: 40 }), words, (changes, asked) => {
      const [changed, fresh] = [new Corpus(), new Corpus()];
      const query = queryOf([asked, 1]);
      for (const [order, fields] of changes) {
        if (fields) changed.put(textOf(order, fields));
        else changed.remove(String(order));
        rank(changed, query);
      }
      for (const [order, fields] of new Map(changes)) if (fields) fresh.put(textOf(order, fields));
      const scores = (corpus) =>
        Object.fromEntries(rank(corpus, query).map(({ key, score }) => [key, score.toFixed(6)]));
      expect(scores(changed)).toEqual(scores(fresh));
    }),
  );
});

it('puts what a person said ahead of what was said to them', () => {
  const corpus = new Corpus();
  corpus.put(textOf(1, { words: 'ann bob i like tea' }));
  corpus.put(textOf(2, { words: 'bob ann i like tea' }));
  expect(rank(corpus, queryOf(['Does Ann like tea?', 1])).map(({ key }) => key)).toEqual([
    '1',
    '2',
  ]);
});

it('keeps the cosine of two packed vectors within a fiftieth', async () => {
  const vector = fc.array(fc.integer({ min: -1000, max: 1000 }), { minLength: 64, maxLength: 64 });
  const dot = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0);
  await fc.assert(
    fc.asyncProperty(vector, vector, async (a, b) => {
      fc.pre(dot(a, a) * dot(b, b) > 0);
      const corpus = new Corpus();
      corpus.put(textOf(1, { vector: packVector(a) }));
      const [{ score }] = await nearest(corpus, packVector(b), -2);
      expect(Math.abs(score - 2 - dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b)))).toBeLessThan(0.02);
    }),
  );
});

it('puts what both words and meaning find ahead of what only one does, whatever their scales', () => {
  const byWords = [
    { key: 'words', score: 20 },
    { key: 'both', score: 15 },
  ];
  const byMeaning = [
    { key: 'meaning', score: 0.8 },
    { key: 'both', score: 0.4 },
  ];
  expect(fuse(byWords, byMeaning)).toEqual([
    { key: 'both', score: 1.25 },
    { key: 'words', score: 1 },
    { key: 'meaning', score: 1 },
  ]);
});
