import { hash } from 'node:crypto';
import type { Memory } from '@runnel/contracts';
import { stemmer } from 'stemmer';

const MAX_TEXT_LENGTH = 200_000;
const MAX_QUERY_LENGTH = 16_384;
const MAX_QUERY_TERMS = 32;

/** Scripts that are written without spaces, and Hangul, whose words take endings. */
const UNSPACED = '\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Hangul}\\p{sc=Thai}ー';
const TOKEN = new RegExp(`([${UNSPACED}]+)|(?:(?![${UNSPACED}])[\\p{L}\\p{N}\\p{M}])+`, 'gu');
const ACCENTS = /(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}])\p{M}+/gu;
const FOLDED: Record<string, string> = {
  ß: 'ss',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  æ: 'ae',
  œ: 'oe',
  ı: 'i',
  ς: 'σ',
};

const FUNCTION_WORDS = new Set(
  `a about am an and any are as at be been but by can could d did do does for from had has have he her him his how i if
  in is it its ll m me my of on or our re s she should so t that the their them there these they this to us ve was we
  were what when where which who whom why will with would you your`.split(/\s+/),
);

export const stemOf = (word: string): string => (/^[a-z]{1,40}$/.test(word) ? stemmer(word) : word);

/** Words without case or accents. Unspaced text gives each character and each pair. */
function wordsOf(text: string): string[] {
  const plain = text
    .slice(0, MAX_TEXT_LENGTH)
    .normalize('NFKD')
    // One character can unfold into eighteen.
    .slice(0, 2 * MAX_TEXT_LENGTH)
    .replace(ACCENTS, '')
    .normalize('NFC')
    .toLowerCase()
    .replace(/[ßøłđæœıς]/g, (letter) => FOLDED[letter] ?? letter);
  return Array.from(plain.matchAll(TOKEN)).flatMap(([word, unspaced]) => {
    if (!unspaced) return word;
    const characters = Array.from(unspaced);
    return [
      ...characters,
      ...characters.slice(1).map((second, at) => `${characters[at]}${second}`),
    ];
  });
}

function valuesIn(value: unknown): string[] {
  if (typeof value === 'object') return Object.values(value ?? {}).flatMap(valuesIn);
  return typeof value === 'string' || typeof value === 'number' ? [String(value)] : [];
}

/** Not yet stemmed. */
export function wordsOfMemory({ kind, content, attributes }: Memory): string[] {
  return wordsOf([kind, ...valuesIn(attributes), ...valuesIn(content)].join('\n'));
}

/** A question stands at the start or the end of a long message. */
function ends(text: string): string {
  const half = MAX_QUERY_LENGTH / 2;
  return text.length <= MAX_QUERY_LENGTH ? text : `${text.slice(0, half)} ${text.slice(-half)}`;
}

/** The words that say what a question is about, and the rest, which only a search that finds nothing tries. */
export function wordsOfQuery(query: string): { telling: string[]; others: string[] } {
  // Told apart before stemming, which makes "one" into "on" and "does" into "doe".
  const { telling = [], others = [] } = Object.groupBy(wordsOf(ends(query)), (word) =>
    FUNCTION_WORDS.has(word) ? 'others' : 'telling',
  );
  const stems = (words: string[]): string[] => [...new Set(words.map(stemOf))];
  // Of a long text the longest words are kept, being the likeliest to be rare.
  return {
    telling: stems(telling)
      .sort((a, b) => b.length - a.length)
      .slice(0, MAX_QUERY_TERMS),
    others: stems(others),
  };
}

/** A number for a tenant's word or user: it keeps the index small, and holds no text. */
export function keyOf(tenant: string, text: string | undefined): number {
  return text === undefined ? 0 : hash('sha256', `${tenant}/${text}`, 'buffer').readIntBE(0, 6);
}

/** Pin and salience lift a match by a third at most, so never over a far better one. */
export function liftOf({ pinned, salience }: Memory): number {
  return 1 + (pinned ? 0.15 : 0) + (0.18 * salience) / (1 + Math.abs(salience));
}
