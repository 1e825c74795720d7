const MAX_TEXT_LENGTH = 200_000;
const MAX_WORD_LENGTH = 40;
/** Postgres indexes at most a megabyte of one row's words. */
const MAX_STORED_LENGTH = 250_000;

/** Scripts whose words a dictionary must find. The runs are short, since the segmenter slows down on long ones. */
const BY_DICTIONARY = /[\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]{1,200}/gu;
const SEGMENTER = new Intl.Segmenter('th', { granularity: 'word' });
/** Scripts that are written without spaces, and Hangul, whose words take endings. */
const UNSPACED = '\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Hangul}ー';
const TOKEN = new RegExp(`([${UNSPACED}]+)|(?:(?![${UNSPACED}])[\\p{L}\\p{N}\\p{M}])+`, 'gu');
const ACCENTS =
  /(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}\p{sc=Arabic}\p{sc=Hebrew}])[\p{M}ـ]+/gu;
const FOLDED: Record<string, string> = {
  ß: 'ss',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  æ: 'ae',
  œ: 'oe',
  ı: 'i',
  ς: 'σ',
  ة: 'ه',
  ى: 'ي',
};
const FOLDABLE = new RegExp(`[${Object.keys(FOLDED).join('')}]`, 'g');
/** Arabic joins its article, and the small words before that, to the noun. */
const ARABIC_ARTICLE = /^(?:[وفبك]?ال|لل)(?=..)/;

/** Words without case or accents. Unspaced text gives each character and each pair. */
export function wordsOf(text: string): string[] {
  const start = text.slice(0, MAX_TEXT_LENGTH);
  if (/^[\t-~]*$/.test(start)) return start.toLowerCase().match(/[a-z\d]{1,40}/g) ?? [];
  const plain = start
    .replace(
      BY_DICTIONARY,
      (run) => ` ${Array.from(SEGMENTER.segment(run), ({ segment }) => segment).join(' ')} `,
    )
    .normalize('NFKD')
    // One character can unfold into eighteen.
    .slice(0, 2 * MAX_TEXT_LENGTH)
    .replace(ACCENTS, '')
    .normalize('NFC')
    .toLowerCase()
    .replace(FOLDABLE, (letter) => FOLDED[letter] ?? letter);
  return Array.from(plain.matchAll(TOKEN)).flatMap(([word, unspaced]) => {
    if (!unspaced)
      return word.length > MAX_WORD_LENGTH ? inPieces(word) : word.replace(ARABIC_ARTICLE, '');
    const characters = Array.from(unspaced);
    return [
      ...characters,
      ...characters.slice(1).map((second, at) => `${characters[at]}${second}`),
    ];
  });
}

const inPieces = (word: string): string[] => word.match(/.{1,40}/gu) ?? [];

/** What an index holds of a text: its words in order, with a space between two. */
export function storedWords(text: string): string {
  const all = wordsOf(text).join(' ');
  return all.length > MAX_STORED_LENGTH
    ? all.slice(0, all.lastIndexOf(' ', MAX_STORED_LENGTH))
    : all;
}
