import { crc32 } from 'node:zlib';
import { stemOf } from './english';
import { Vocabulary } from './vocabulary';

export interface Text {
  key: string;
  /** Grows whenever the text or its vector changes. */
  version: number;
  /** As `storedWords` gives them. */
  words: string;
  /** The texts of one thread that follow each other in this order are neighbours. */
  thread: string | null;
  order: number;
  /** Its score is multiplied by this. */
  lift: number;
  vector: Buffer | null;
}

export interface Held extends Omit<Text, 'words'> {
  length: number;
  /** The stem of its first word, which names its speaker or its subject as a rule. */
  lead: string;
  fingerprint: number;
  isGone: boolean;
}

/** What ranking needs to know of the texts' places. A text without a thread has one to itself. */
export interface Layout {
  threadOf: Int32Array;
  /** The neighbour on each side, or -1. */
  previous: Int32Array;
  next: Int32Array;
  typicalLength: number;
}

/** The same for two texts that begin with the same fifty words or so. */
export const fingerprintOf = (words: string): number => crc32(words.slice(0, 300));

/** Some texts, such as one user's, held in memory for ranking. A text keeps its place when others go. */
export class Corpus {
  readonly texts: Held[] = [];
  readonly vocabulary = new Vocabulary();
  readonly byKey = new Map<string, Held>();
  private laidOut: Layout | undefined;
  private textBytes = 0;

  /** About what it takes on the heap. */
  get bytes(): number {
    return 1024 + this.textBytes + 500 * this.vocabulary.size;
  }

  get isMostlyGaps(): boolean {
    return this.texts.length > 2 * this.byKey.size + 100;
  }

  get layout(): Layout {
    return (this.laidOut ??= this.layOut());
  }

  put({ words, ...text }: Text): void {
    this.remove(text.key);
    const at = this.texts.length;
    const all = words ? words.split(' ') : [];
    for (const word of all) {
      const { postings } = this.vocabulary.entryOf(word);
      if (postings.at(-2) === at) postings.push((postings.pop() ?? 0) + 1);
      else postings.push(at, 1);
    }
    // A small buffer of the driver's would keep its whole slab alive.
    const held = {
      ...text,
      vector: text.vector && Buffer.from(new Uint8Array(text.vector).buffer),
      length: all.length,
      lead: stemOf(all[0] ?? ''),
      fingerprint: fingerprintOf(words),
      isGone: false,
    };
    this.texts.push(held);
    this.byKey.set(text.key, held);
    this.textBytes += 300 + 16 * all.length + (text.vector?.length ?? 0);
  }

  remove(key: string): void {
    const held = this.byKey.get(key);
    if (held) Object.assign(held, { isGone: true, vector: null });
    this.byKey.delete(key);
    this.laidOut = undefined;
  }

  private layOut(): Layout {
    const { texts } = this;
    const threadOf = Int32Array.from(texts.keys());
    const previous = new Int32Array(texts.length).fill(-1);
    const next = previous.slice();
    const lasts = new Map<string, number>();
    const live = [...texts.entries()]
      .filter(([, { isGone }]) => !isGone)
      .sort((a, b) => a[1].order - b[1].order);
    for (const [at, { thread }] of live) {
      if (thread === null) continue;
      const last = lasts.get(thread);
      lasts.set(thread, at);
      if (last === undefined) continue;
      threadOf[at] = threadOf[last] ?? at;
      previous[at] = last;
      next[last] = at;
    }
    const words = live.reduce((sum, [, { length }]) => sum + length, 0);
    return {
      threadOf,
      previous,
      next,
      typicalLength: Math.max(1, words / Math.max(1, live.length)),
    };
  }
}
