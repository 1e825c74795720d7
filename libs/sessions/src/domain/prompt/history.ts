import { tokensIn, tokensInText, type Message, type Part, type Place } from '@runnel/contracts';
import type { Run } from '../runs/run';
import type { Session } from '../sessions/session';
import { continues, isBefore, windowOf } from './context';
import { replayOf } from './replay';

/** A message of the conversation, with its place. */
export interface Entry extends Place, Pick<Message, 'role' | 'content' | 'issuer'> {
  tokens: number;
  /** It begins an exchange: the user speaks, and answers no call. */
  opens: boolean;
}

export interface History {
  entries: Entry[];
  /** The run's own `continuation` has left out turns that a summary would bring back. */
  isLimited: boolean;
}

export const tokensOf = (entries: readonly Entry[]): number =>
  entries.reduce((sum, { tokens }) => sum + tokens, 0);

/** Providers add a few tokens to each message. */
const FRAMING = 4;

export function withContent(entry: Entry, content: Part[]): Entry {
  return { ...entry, content, tokens: tokensIn(content) + FRAMING };
}

export function ownStartOf({ inherited }: Session, { turn }: Run): Place {
  return { turn: turn ? inherited.length + turn.index : 0, message: 0 };
}

/** Memories differ from turn to turn, so they go after the history, just before the input that they were recalled for. */
export function recallIndexOf(entries: readonly Entry[]): number {
  return Math.max(
    0,
    entries.findLastIndex(({ opens }) => opens),
  );
}

function entriesOf(messages: readonly (Message | undefined)[], turn: number): Entry[] {
  const inputAt = messages.find((message) => message)?.sequence;
  const entries: Entry[] = [];
  for (const [message, given] of messages.entries()) {
    if (!given) continue;
    const { role, content, issuer, sequence } = given;
    // Steered input belongs to the exchange that it joins.
    const opens =
      role === 'user' &&
      sequence === inputAt &&
      messages[message - 1]?.role !== 'user' &&
      content.every(({ type }) => type !== 'tool_result');
    entries.push({
      turn,
      message,
      role,
      content,
      issuer,
      opens,
      tokens: tokensIn(content) + FRAMING,
    });
  }
  return entries;
}

/** Newest first. A turn that overlapped with the run is left out, so every attempt sees the same. */
function* earlierTurns(session: Session, run: Run): Generator<[number, (Message | undefined)[]]> {
  if (!run.turn || !continues(run)) return;
  const { inherited, turns } = session;
  for (let index = run.turn.index - 1; index >= 0; index--) {
    const earlier = turns[index];
    if (earlier?.endedAt && earlier.endedAt <= run.turn.sequence)
      yield [inherited.length + index, replayOf(earlier)];
  }
  for (let index = inherited.length - 1; index >= 0; index--) yield [index, inherited[index] ?? []];
}

/** The run's conversation from the start of the exchange that holds `from`. Earlier turns are not looked at. */
export function historyOf(session: Session, run: Run, from: Place): History {
  const {
    max_messages = Infinity,
    max_tokens_approx = Infinity,
    limit = Infinity,
    after = 0,
    since,
  } = windowOf(run);
  const isTooOld = ({ sequence, created_at }: Message): boolean =>
    sequence <= after || (since !== undefined && Date.parse(created_at) < Date.parse(since));
  const unframed = (entries: Entry[]): number => tokensOf(entries) - FRAMING * entries.length;
  const own = entriesOf(run.messages, ownStartOf(session, run).turn);
  const kept = [own];
  const hasStart = (): boolean =>
    kept.at(-1)?.some((entry) => entry.opens && !isBefore(from, entry)) ?? false;
  let messages = own.length;
  let tokens = tokensInText((run.options.system ?? '') + (run.userSystem ?? '')) + unframed(own);
  let isLimited = false;
  for (const [turn, replay] of earlierTurns(session, run)) {
    if (hasStart()) break;
    const first = replay.find((message) => message);
    if (!first || isTooOld(first)) continue;
    const entries = entriesOf(replay, turn);
    messages += entries.length;
    tokens += unframed(entries);
    isLimited = kept.length > limit || messages > max_messages || tokens > max_tokens_approx;
    if (isLimited) break;
    kept.push(entries);
  }
  return { entries: kept.reverse().flat(), isLimited };
}

/** A prompt may begin where an exchange opens, or at one of the model's steps. */
const canStart = ({ opens, role }: Entry): boolean => opens || role === 'assistant';

/** Where the prompt begins for a cut at this place. A result is never parted from its call. */
export function startAt(entries: readonly Entry[], place: Place): number {
  const at = entries.findIndex((entry) => !isBefore(entry, place));
  if (at < 0) return entries.length;
  const first = entries[at];
  if (!first?.content.some(({ type }) => type === 'tool_result')) return at;
  return Math.max(0, entries.slice(0, at).findLastIndex(canStart));
}
