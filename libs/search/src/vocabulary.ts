import { stemOf } from './english';

const GRAM = 4;
/** Two words are alike if they share this much of the shorter one's letter sequences. */
const MIN_SHARED = 0.5;
/** A sequence that this many words have, such as "ing", says too little to be worth the time. */
const MAX_WORDS_A_GRAM = 2000;

/** A word, with the texts that have it and how often each does, in turn. */
export interface Entry {
  readonly word: string;
  readonly postings: number[];
}

/** A number is either the same or not. */
function gramsOf(word: string): string[] {
  if (word.length < GRAM - 1 || /\d/.test(word)) return [];
  const padded = ` ${word} `;
  return [
    ...new Set(
      Array.from({ length: padded.length - GRAM + 1 }, (_, at) => padded.slice(at, at + GRAM)),
    ),
  ];
}

function addTo(map: Map<string, Entry[]>, key: string, entry: Entry): void {
  const entries = map.get(key);
  if (entries) entries.push(entry);
  else map.set(key, [entry]);
}

/** The words of a corpus, to be found by their stems or by their look. */
export class Vocabulary {
  private readonly byWord = new Map<string, Entry>();
  private readonly byStem = new Map<string, Entry[]>();
  private readonly byGram = new Map<string, Entry[]>();

  get size(): number {
    return this.byWord.size;
  }

  entryOf(word: string): Entry {
    let entry = this.byWord.get(word);
    if (entry) return entry;
    this.byWord.set(word, (entry = { word, postings: [] }));
    addTo(this.byStem, stemOf(word), entry);
    for (const gram of gramsOf(word)) addTo(this.byGram, gram, entry);
    return entry;
  }

  formsOf(word: string): Entry[] {
    return this.byStem.get(stemOf(word)) ?? [];
  }

  /** The words that look like another form of it in any language, each with its likeness from 0 to 1. */
  alike(word: string): Map<Entry, number> {
    const grams = gramsOf(word);
    const shared = new Map<Entry, number>();
    for (const gram of grams) {
      const entries = this.byGram.get(gram) ?? [];
      if (entries.length <= MAX_WORDS_A_GRAM)
        for (const entry of entries) shared.set(entry, (shared.get(entry) ?? 0) + 1);
    }
    const found = new Map<Entry, number>();
    for (const [entry, count] of shared) {
      const own = entry.word.length - 1;
      // Words that only end alike, such as "nation" and "station", are unrelated.
      const isRelated = entry.word.startsWith(word.slice(0, 3)) || count >= 4;
      if (isRelated && count >= MIN_SHARED * Math.min(own, grams.length))
        found.set(entry, (2 * count) / (own + grams.length));
    }
    return found;
  }
}
