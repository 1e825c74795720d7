import { readFileSync } from 'node:fs';
import { stemmer } from 'stemmer';

/** Each conversation's turns, and its questions of the categories 1 to 4 that name a turn as their evidence. */
export function readConversations(file) {
  return JSON.parse(readFileSync(file, 'utf8')).map(({ conversation, qa }) => {
    const turns = Object.keys(conversation)
      .filter((name) => /^session_\d+$/.test(name))
      .flatMap((thread) =>
        conversation[thread].map(({ speaker, text, dia_id: id }) => ({
          id,
          thread,
          content: `${speaker}: ${text}`,
          date: conversation[`${thread}_date_time`],
        })),
      );
    const ids = new Set(turns.map(({ id }) => id));
    const questions = qa
      .filter(({ category }) => category >= 1 && category <= 4)
      .map(({ question, evidence = [] }) => ({
        question,
        evidence: [...new Set(evidence.flatMap((one) => one.split(/[;,\s]+/)))].filter((id) =>
          ids.has(id),
        ),
      }))
      .filter(({ evidence }) => evidence.length > 0);
    return { turns, questions };
  });
}

/** The share of a question's evidence that stands among the first `count` results, as a mean in percent. */
export function recallAt(count, results) {
  const shares = results.map(
    ({ evidence, found }) =>
      evidence.filter((id) => found.slice(0, count).includes(id)).length / evidence.length,
  );
  return (100 * shares.reduce((sum, share) => sum + share, 0)) / shares.length;
}

const STOP_WORDS = new Set(
  `a about after all am an and any are as at be because been before being both but by can could d did do does doing during each for from had has
  have having he her here hers him his how i if in into is it its just ll m me more most my no nor not of on or other our out over own re s same she
  should so some such t than that the their them then there these they this those through to too up us ve very was we were what when where which
  while who whom why will with would you your`.split(/\s+/),
);
const termsOf = (text) =>
  (text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [])
    .filter((word) => !STOP_WORDS.has(word))
    .map(stemmer);

/** Plain BM25, which shares no code with the product. It sees the same text and date. */
function bm25({ turns, questions }) {
  const documents = turns.map(({ content, date = '' }) => termsOf(`${content} ${date}`));
  const typical = documents.flat().length / documents.length;
  const postings = new Map();
  for (const [at, terms] of documents.entries())
    for (const [term, { length: count }] of Map.groupBy(terms, String))
      postings.set(term, [...(postings.get(term) ?? []), [at, count]]);
  return (k1, b) =>
    questions.map(({ question, evidence }) => {
      const scores = new Map();
      for (const term of new Set(termsOf(question))) {
        const holders = postings.get(term) ?? [];
        const rarity = Math.log(
          1 + (documents.length - holders.length + 0.5) / (holders.length + 0.5),
        );
        for (const [at, count] of holders)
          scores.set(
            at,
            (scores.get(at) ?? 0) +
              (rarity * count * (k1 + 1)) /
                (count + k1 * (1 - b + (b * documents[at].length) / typical)),
          );
      }
      return {
        evidence,
        found: [...scores]
          .sort((x, y) => y[1] - x[1])
          .slice(0, 10)
          .map(([at]) => turns[at].id),
      };
    });
}

/** BM25 with the k1 and b that do best on these very questions. */
export function tunedBm25(conversations) {
  const searches = conversations.map(bm25);
  const trials = [0.1, 0.2, 0.3, 0.45, 0.6, 0.9, 1.2, 1.6, 2].flatMap((k1) =>
    [0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 1].map((b) => ({
      k1,
      b,
      results: searches.flatMap((search) => search(k1, b)),
    })),
  );
  return trials.reduce((best, trial) =>
    recallAt(10, trial.results) > recallAt(10, best.results) ? trial : best,
  );
}
