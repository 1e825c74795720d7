import { FUNCTION_WORDS } from './english';
import { wordsOf } from './words';

const MAX_LENGTH = 16_384;

/** Each word that is sought, with how much it counts. */
export type Query = Map<string, number>;

/** A question stands at the start or the end of a long message. */
function ends(text: string): string {
  const half = MAX_LENGTH / 2;
  return text.length <= MAX_LENGTH ? text : `${text.slice(0, half)} ${text.slice(-half)}`;
}

/** The words that say what some texts are about. Each text comes with its weight. */
export function queryOf(...texts: (readonly [string, number])[]): Query {
  const query: Query = new Map();
  for (const [text, weight] of texts)
    for (const word of wordsOf(ends(text)))
      if (!FUNCTION_WORDS.has(word)) query.set(word, Math.max(weight, query.get(word) ?? 0));
  return query;
}

/** The rest of a text's words, for a search that has found nothing. */
export function functionWordsOf(text: string): Query {
  return new Map(
    wordsOf(ends(text)).flatMap((word) => (FUNCTION_WORDS.has(word) ? [[word, 1]] : [])),
  );
}
