import type { Corpus } from './corpus';
import { stemOf } from './english';
import type { Query } from './query';
import type { Entry } from './vocabulary';

// BM25's constants and the shares below were chosen on half of a public set; docs/memory.md has the method.
const K1 = 0.6;
const B = 0.3;
/** An answer often follows the text that has the question's words, so a word counts most for the texts after it. */
const SHARES_AFTER = [0.7, 0.5];
const SHARES_BEFORE = [0.5, 0.4];
/** A text gets this much of its thread's best score. */
const THREAD_SHARE = 0.3;
/** A text that begins with a word of the query is by that person, or about that thing. */
const LEAD_LIFT = 1.3;
/** A very short text, such as "Thanks!", seldom holds what its neighbours are about. */
const LENGTH_POWER = 0.15;
/** The work of one search is bounded by this. Of more words, the rarest count. */
const MAX_TERMS = 64;

export interface Scored {
  key: string;
  score: number;
}

interface Term {
  weight: number;
  forms: Entry[];
  alike: Map<Entry, number>;
  holders: number;
}

function termsOf({ vocabulary }: Corpus, query: Query): Term[] {
  const byStem = new Map<string, Term>();
  for (const [word, weight] of query) {
    const stem = stemOf(word);
    if ((byStem.get(stem)?.weight ?? 0) >= weight) continue;
    const forms = vocabulary.formsOf(word);
    const alike = byStem.size < 8 * MAX_TERMS ? vocabulary.alike(word) : new Map<Entry, number>();
    const holders = [...(forms.length > 0 ? forms : alike.keys())].reduce(
      (sum, { postings }) => sum + postings.length,
      0,
    );
    byStem.set(stem, { weight, forms, alike, holders });
  }
  const known = [...byStem.values()].filter(({ holders }) => holders > 0);
  return known.sort((a, b) => b.weight - a.weight || a.holders - b.holders).slice(0, MAX_TERMS);
}

/** The BM25 score of one word, for each text that has it or a word like it. */
function scoresFor(
  { texts, byKey, layout }: Corpus,
  { weight, forms, alike }: Term,
): Map<number, number> {
  const counts = new Map<number, number>();
  const likenesses = new Map<number, number>();
  const each = ({ postings }: Entry, take: (at: number, count: number) => void): void => {
    for (let index = 0; index < postings.length; index += 2) {
      const at = postings[index] ?? 0;
      if (!texts[at]?.isGone) take(at, postings[index + 1] ?? 0);
    }
  };
  for (const entry of forms)
    each(entry, (at, count) => counts.set(at, (counts.get(at) ?? 0) + count));
  for (const [entry, likeness] of alike)
    if (!forms.includes(entry))
      each(
        entry,
        (at) => counts.has(at) || likenesses.set(at, Math.max(likeness, likenesses.get(at) ?? 0)),
      );
  const rarity = (holders: number): number =>
    Math.log(1 + (byKey.size - holders + 0.5) / (holders + 0.5));
  const saturated = (at: number, count: number): number =>
    (weight * count * (K1 + 1)) /
    (count + K1 * (1 - B + (B * (texts[at]?.length ?? 0)) / layout.typicalLength));
  const exact = rarity(counts.size);
  const loose = rarity(counts.size + likenesses.size);
  for (const [at, count] of counts) counts.set(at, exact * saturated(at, count));
  for (const [at, likeness] of likenesses) counts.set(at, loose * likeness * saturated(at, 1));
  return counts;
}

const raise = (values: Float64Array, at: number, value: number): void => {
  if (value > (values[at] ?? 0)) values[at] = value;
};
const add = (values: Float64Array, at: number, value: number): void => {
  values[at] = (values[at] ?? 0) + value;
};

/**
 * The texts that match, or stand next to one that does, best first. Each word counts once for a text:
 * in full if it has the word, and else by a share of what its neighbours have.
 */
export function rank(corpus: Corpus, query: Query): Scored[] {
  const { texts, layout } = corpus;
  const { threadOf, previous, next, typicalLength } = layout;
  const blank = (): Float64Array => new Float64Array(texts.length);
  const own = blank();
  const total = blank();
  const near = blank();

  const sides = [
    [next, SHARES_AFTER],
    [previous, SHARES_BEFORE],
  ] as const;
  for (const term of termsOf(corpus, query)) {
    near.fill(0);

    for (const [at, score] of scoresFor(corpus, term)) {
      add(own, at, score);
      raise(near, at, score);

      for (const [links, shares] of sides) {
        let other = at;
        for (const share of shares)
          if ((other = links[other] ?? -1) >= 0) raise(near, other, share * score);
      }
    }
    for (let at = 0; at < texts.length; at++) add(total, at, near[at] ?? 0);
  }
  const best = blank();
  for (let at = 0; at < texts.length; at++) raise(best, threadOf[at] ?? at, own[at] ?? 0);
  const stems = new Set([...query.keys()].map(stemOf));
  const found: (Scored & { order: number })[] = [];
  for (const [at, { key, length, lift, order, lead }] of texts.entries()) {
    if (!total[at]) continue;
    const score = total[at] + THREAD_SHARE * (best[threadOf[at] ?? at] ?? 0);
    found.push({
      key,
      order,
      score:
        score *
        lift *
        (stems.has(lead) ? LEAD_LIFT : 1) *
        Math.min(2, length / typicalLength) ** LENGTH_POWER,
    });
  }
  return found.sort((a, b) => b.score - a.score || b.order - a.order);
}
