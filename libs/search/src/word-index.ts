import { sql, type RawBuilder } from 'kysely';
import { stemOf } from './english';
import { wordsOf } from './words';

/**
 * Every searchable table has one row for each text, with a `words` column. One user's rows are few, and
 * are read through. A search across users goes through this index of the words.
 */
export const wordIndexOn = (table: string): string =>
  `create index on ${table} using gin (array_to_tsvector(string_to_array(words, ' '))) with (gin_pending_list_limit = 512)`;

/** A word that is sought: any word that starts with one of `starts`, or is one of `wholes`. */
export interface Sought {
  starts: string[];
  wholes: string[];
}

const MAX_SOUGHT = 8;
const MIN_START = 3;
const MIN_STEM_START = 5;

/** A word is found as it is typed, and in its other English forms. */
export function soughtAs(word: string): Sought {
  if (word.length < MIN_START) return { starts: [], wholes: [word] };
  const stem = stemOf(word);
  const root = stem.replace(/[eiy]$/, '');
  if (root.length >= MIN_STEM_START && word.startsWith(root)) return { starts: [root], wholes: [] };
  const last = stem.slice(-1);
  const endings = [
    '',
    's',
    'e',
    'es',
    'ed',
    'ing',
    'y',
    'ies',
    'ied',
    'ying',
    `${last}ed`,
    `${last}ing`,
  ];
  const forms = [stem, root].flatMap((start) => endings.map((ending) => start + ending));
  return {
    starts: [word],
    wholes: [...new Set(forms)].filter((form) => stemOf(form) === stem && !form.startsWith(word)),
  };
}

/** The words of a search box. Of many, the longest are kept, being the likeliest to be rare. */
export function soughtIn(query: string): Sought[] {
  return [...new Set(wordsOf(query))]
    .sort((a, b) => b.length - a.length)
    .slice(0, MAX_SOUGHT)
    .map(soughtAs);
}

/** For rows that another index has narrowed down. A word holds no wildcard. */
export function holdsByReading(column: string, { starts, wholes }: Sought): RawBuilder<boolean> {
  const patterns = [
    ...starts.map((start) => `% ${start}%`),
    ...wholes.map((whole) => `% ${whole} %`),
  ];
  // `strpos` is several times quicker than `like`, and rules out most rows by what all the forms begin with.
  const forms = [...starts, ...wholes];
  let shared = forms[0] ?? '';
  while (!forms.every((form) => form.startsWith(shared))) shared = shared.slice(0, -1);
  const words = sql.ref(column);
  return sql<boolean>`(strpos(${words}, ${shared}) > 0 and (' ' || ${words} || ' ') like any(${patterns}::text[]))`;
}

/** For rows that only their words can narrow down. A word holds no quote. */
export function holdsByIndex({ starts, wholes }: Sought): RawBuilder<boolean> {
  const query = [...starts.map((start) => `'${start}':*`), ...wholes.map((whole) => `'${whole}'`)];
  return sql<boolean>`array_to_tsvector(string_to_array(words, ' ')) @@ ${query.join(' | ')}::tsquery`;
}
