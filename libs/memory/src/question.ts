import { queryOf, type Query } from '@runnel/search';
import type { Run, Session } from '@runnel/sessions/domain';

const EARLIER_MESSAGES = 4;
const EARLIER_WEIGHT = 0.4;
const EARLIER_LENGTH = 2000;

/** What a run asks about. "Yes, go ahead" says nothing by itself, so the messages before it count too. */
export function questionOf(
  { turns, inherited }: Session,
  run: Run,
): { query: Query; text: string } {
  const before = run.turn
    ? turns
        .slice(0, run.turn.index)
        .filter(({ replaced }) => !replaced)
        .slice(-EARLIER_MESSAGES)
    : [];
  const said = [
    ...(run.turn ? inherited.slice(-EARLIER_MESSAGES) : []),
    ...before.map(({ messages }) => messages),
  ].flat();
  const own = run.messages.filter(({ sequence }) => sequence === run.requestedAt);
  const texts = [...said, ...own].map(({ text }) => text).filter(Boolean);
  const last = texts.pop() ?? '';
  const earlier = texts.slice(-EARLIER_MESSAGES).map((text) => text.slice(0, EARLIER_LENGTH));
  return {
    query: queryOf([last, 1], ...earlier.map((text) => [text, EARLIER_WEIGHT] as const)),
    text: last.length < 40 ? [...earlier.slice(-2), last].join('\n') : last,
  };
}
