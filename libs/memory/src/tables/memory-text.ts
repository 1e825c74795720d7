import { hash } from 'node:crypto';
import type { Memory } from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { storedWords } from '@runnel/search';

const DAY = new Intl.DateTimeFormat('en', { dateStyle: 'long', timeZone: 'UTC' });

function textsIn(value: unknown, withNames: boolean): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => textsIn(item, withNames));
  if (isObject(value))
    return Object.entries(value).flatMap(([name, item]) => [
      ...(withNames ? [name.replace(/(?<=[a-z])(?=[A-Z])/g, ' ')] : []),
      ...textsIn(item, withNames),
    ]);
  return typeof value === 'string' || typeof value === 'number' ? [String(value)] : [];
}

/** People ask for a month by its name. Dates with slashes are left alone, since their order is unknown. */
function withDayInWords(text: string): string {
  const iso = text.slice(0, 10).replace(/^(\d\d)\.(\d\d)\.(\d{4})$/, '$3-$2-$1');
  const time = /^\d{4}-\d\d-\d\d$/.test(iso) ? Date.parse(iso) : NaN;
  return Number.isNaN(time) ? text : `${text} ${DAY.format(time)}`;
}

/** What a memory is found by. The default kind and the names of attributes would match every memory alike. */
export function textOfMemory({ kind, content, attributes, occurred_at }: Memory): string {
  const day = occurred_at && DAY.format(new Date(occurred_at));
  return [
    ...textsIn(content, true),
    ...(kind === 'note' ? [] : [kind]),
    ...textsIn(attributes, false).map(withDayInWords),
    day ?? '',
  ]
    .join('\n')
    .trim();
}

/** The same for two contents that differ only in case, spacing or a last full stop. */
export function factOf(content: unknown): string {
  const text =
    typeof content === 'string'
      ? content
          .toLowerCase()
          .replace(/\s+/g, ' ')
          .trim()
          .replace(/[.!。]$/, '')
      : JSON.stringify(content);
  return hash('sha256', text, 'base64url').slice(0, 22);
}

/** The columns by which a memory is ranked. */
export function rankingOf(memory: Memory): {
  words: string;
  fact: string;
  thread: string | undefined;
  lift: number;
} {
  const { scope, source_refs, pinned, salience, content } = memory;
  const session = source_refs.find(({ type }) => type === 'session')?.id;
  const thread =
    scope.thread_id === undefined ? session && ['session', session] : ['thread', scope.thread_id];
  return {
    words: storedWords(textOfMemory(memory)),
    fact: factOf(content),
    // Two users' threads of one name have nothing to do with each other.
    thread: thread && JSON.stringify([scope.user_id, ...thread]),
    // Pin and salience lift a match by a third at most, so never over a far better one.
    lift: 1 + (pinned ? 0.15 : 0) + (0.18 * salience) / (1 + Math.abs(salience)),
  };
}
