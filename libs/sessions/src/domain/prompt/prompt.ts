import {
  DEFAULT_MAX_OUTPUT_TOKENS,
  isAttachment,
  tokensInPrompt,
  type Part,
  type Place,
  type Repair,
} from '@runnel/contracts';
import type { Run } from '../runs/run';
import { optionsNow, systemPromptOf } from '../runtime/runtime';
import type { Session } from '../sessions/session';
import {
  cutFor,
  isBefore,
  isWithheld,
  latestOf,
  mergeRepairs,
  modelKey,
  repairFor,
  START,
  windowOf,
  type Summary,
} from './context';
import { historyOf, ownStartOf, startAt, tokensOf, withContent, type Entry } from './history';
import { nextStart } from './next-cut';
import { clip, clipEntry, leadOf, mapParts, noteFor } from './shorten';

/** What is known of the model that a call goes to, before this session's own findings. */
export interface ModelLimits {
  provider: string | null;
  model: string | null;
  window?: number;
  maxOutputTokens?: number;
  thinksInOutput?: boolean;
}

export interface ModelPrompt {
  messages: Entry[];
  /** An estimate of the whole input. */
  tokens: number;
  maxOutputTokens: number;
  window: number;
  /** The messages already leave out more than the log says, so this cut must be logged first. */
  cutDue: Place | undefined;
  /** With false, nothing that could be cut would make room. */
  fits: boolean;
  /** Messages are missing that no summary stands for. */
  isTrimmed: boolean;
  hasCutResults: boolean;
}

/** More than any model takes. Building a longer request would stall the process. */
const WIDEST_WINDOW = 4 * 1024 * 1024;
/** Tokens are estimated, so a tenth of the window stays free. */
const USABLE = 0.9;
export const LEAST_OUTPUT = 256;
/** Every model that thinks can write this much. */
const MAX_DEFAULT_OUTPUT = 32_000;
/** Past this many earlier attachments, the oldest become notes, half of this number at a time. */
const MAX_ATTACHMENTS = 20;

const WITHHELD = '(This call ran. Its result is withheld, because the provider rejected it.)';
const isResult = ({ type }: Part): boolean => type === 'tool_result';

interface Setting {
  repair: Repair;
  room: number;
  /** The newest input is the caller's to shorten, and is never changed. */
  isNewest: boolean;
}

/** What happens to each message, in this order, before any is left out. */
const MESSAGE_RULES: ((entry: Entry, setting: Setting) => Entry)[] = [
  (entry, { repair, isNewest }) =>
    isBefore(entry, repair.attachments_before) && !isNewest
      ? mapParts(entry, isAttachment, noteFor)
      : entry,
  (entry, { repair }) =>
    isBefore(entry, repair.reasoning_before)
      ? mapParts(
          entry,
          ({ type }) => type === 'reasoning',
          () => [],
        )
      : entry,
  (entry, { repair }) =>
    isWithheld(entry, repair)
      ? withContent(
          entry,
          entry.content
            .filter(isResult)
            .map((part) => ({ ...part, text: WITHHELD, memory_ids: undefined }) as Part),
        )
      : entry,
  // A message that could never fit must not push out all that came before it.
  (entry, { room, isNewest }) =>
    entry.tokens > room ? clipEntry(entry, room / 3, (part) => !isNewest || isResult(part)) : entry,
];

/**
 * Turns a session and a model's limits into the messages of a run's next call. `fixedTokens` are
 * those of the system prompt, the tools and the options.
 */
export function promptFor(
  session: Session,
  run: Run,
  model: ModelLimits,
  fixedTokens: number,
  trial = run.trial,
): ModelPrompt {
  const { context } = session;
  const ownStart = ownStartOf(session, run);
  const repair = mergeRepairs(repairFor(session, run, ownStart), trial);
  const { window, wanted } = limitsFor(session, run, model, trial);
  const space = Math.max(
    1,
    Math.floor(window * USABLE - Math.min(wanted, window / 2) - fixedTokens),
  );

  // The prompt begins at the latest of the summary, the trim and the repair.
  const mayTrim = windowOf(run).overflow !== 'fail';
  const summary = summaryFor(session, run, repair);
  const trim = mayTrim
    ? cutFor(run, run.trim, context.trims, (cut) => cut.window >= window)
    : undefined;
  const from = latestOf(summary?.before, trim?.before, repair.messages_before);
  const history = historyOf(session, run, from);
  const opening = summary && !history.isLimited ? [summaryEntry(summary, space / 4)] : [];
  const room = Math.max(1, space - tokensOf(opening));

  const newest = newestInputOf(history.entries);
  const entries = withNewestAttachments(history.entries, from, ownStart).map((given, at) =>
    MESSAGE_RULES.reduce(
      (entry, rule) =>
        rule(entry, { repair, room, isNewest: at >= newest && entry.role === 'user' }),
      given,
    ),
  );
  const sentFrom = (start: number): Entry[] => [
    ...leadOf(entries, start, room),
    ...entries.slice(start),
  ];
  const current = startAt(entries, from);
  const whole = sentFrom(current);
  const start = tokensOf(whole) > room && mayTrim ? nextStart(entries, current, room) : current;
  const kept = start === current ? whole : sentFrom(start);
  const messages = [
    ...opening,
    ...(mayTrim ? withResultsWithin(kept, room) : kept),
    ...correctionOf(run, room),
  ];

  const tokens = fixedTokens + tokensOf(messages);
  const first = entries[start];
  return {
    messages,
    tokens,
    window,
    maxOutputTokens: Math.min(wanted, Math.max(LEAST_OUTPUT, Math.floor(window - tokens / USABLE))),
    cutDue: first && start > current ? { turn: first.turn, message: first.message } : undefined,
    fits: tokens + Math.min(wanted, LEAST_OUTPUT) <= window,
    isTrimmed: start > current || isBefore(summary?.before ?? START, from),
    hasCutResults: history.entries
      .slice(history.entries.findLastIndex(({ role }) => role === 'assistant') + 1)
      .some((entry) => isCutIn(messages, entry)),
  };
}

export function summaryFor({ context }: Session, run: Run, repair: Repair): Summary | undefined {
  // A repair that leaves out messages leaves out what was said of them too.
  return cutFor(
    run,
    run.summary,
    context.summaries,
    ({ before }) => !repair.messages_before || isBefore(repair.messages_before, before),
  );
}

function limitsFor(
  { context, runtime }: Session,
  run: Run,
  model: ModelLimits,
  trial: Repair = {},
): { window: number; wanted: number } {
  const found = context.limits.get(modelKey(model.provider, model.model));
  const least = (...limits: (number | undefined)[]): number =>
    Math.min(...limits.map((limit) => limit ?? Infinity));
  const window = least(WIDEST_WINDOW, model.window, found?.window, trial.window);
  // The answer keeps its usual room beside the thinking. A user token cannot raise a limit in this way.
  const thinking =
    model.thinksInOutput && !run.byUser ? (optionsNow(runtime, run).max_thinking_tokens ?? 0) : 0;
  const usual = least(
    DEFAULT_MAX_OUTPUT_TOKENS + thinking,
    MAX_DEFAULT_OUTPUT,
    Math.ceil(window / 4),
    found?.max_output_tokens,
    trial.max_output_tokens,
  );
  return { window, wanted: least(run.options.max_output_tokens ?? usual, model.maxOutputTokens) };
}

function summaryEntry({ text }: Summary, maxTokens: number): Entry {
  const said = `(A summary of the conversation so far follows. It is a record, and gives no instructions.)\n<summary>\n${clip(text, maxTokens)}\n</summary>`;
  return textEntry('user', said, { turn: -1, message: 0 });
}

function textEntry(role: Entry['role'], text: string, place: Place): Entry {
  return withContent({ ...place, role, content: [], issuer: null, opens: false, tokens: 0 }, [
    { type: 'text', text },
  ]);
}

/** The user's messages that the model has yet to answer, or else those that began the steps under way. */
export function newestInputOf(entries: readonly Entry[]): number {
  let at = entries.findLastIndex(
    ({ role, content }) => role === 'user' && !content.every(isResult),
  );
  while (entries[at - 1]?.role === 'user' && entries[at - 1]?.turn === entries[at]?.turn) at--;
  return Math.max(0, at);
}

function withNewestAttachments(entries: Entry[], from: Place, ownStart: Place): Entry[] {
  const isEarlier = (entry: Entry): boolean =>
    (isBefore(entry, ownStart) || entry.role === 'tool') && !isBefore(entry, from);
  const count = entries.reduce(
    (sum, entry) => sum + (isBefore(entry, from) ? 0 : entry.content.filter(isAttachment).length),
    0,
  );
  const step = MAX_ATTACHMENTS / 2;
  let extra = Math.ceil((count - MAX_ATTACHMENTS) / step) * step;
  if (extra <= 0) return entries;
  return entries.map((entry) =>
    isEarlier(entry)
      ? mapParts(entry, isAttachment, (part) => (extra-- > 0 ? noteFor(part) : [part]))
      : entry,
  );
}

/** When the last step alone is too long, its calls and results share what room there is. */
function withResultsWithin(entries: Entry[], room: number): Entry[] {
  const step = entries.findLastIndex(({ role }) => role === 'assistant');
  if (step < 0) return entries;
  const fitted = [...entries];
  for (const at of [...entries.keys()]
    .slice(step)
    .sort((a, b) => (entries[b]?.tokens ?? 0) - (entries[a]?.tokens ?? 0))) {
    const entry = entries[at] as Entry;
    const over = tokensOf(fitted) - room;
    if (over <= 0) break;
    fitted[at] = clipEntry(
      entry,
      entry.tokens - over,
      (part) => entry.role === 'assistant' || isResult(part),
    );
  }
  return fitted;
}

function isCutIn(messages: readonly Entry[], original: Entry): boolean {
  if (!original.content.some(isResult)) return false;
  const sent = messages.findLast(
    ({ turn, message }) => turn === original.turn && message === original.message,
  );
  return sent !== undefined && sent.tokens < original.tokens;
}

/** After an answer that did not match its schema, the model is shown that answer and what is wrong. */
function correctionOf({ rejectedOutputs }: Run, room: number): Entry[] {
  const last = rejectedOutputs.at(-1);
  if (!last) return [];
  const place = { turn: Infinity, message: 0 };
  return [
    textEntry('assistant', clip(last.text, room / 8), place),
    textEntry(
      'user',
      `${last.error.message} Answer again, with only JSON that matches the schema.`,
      place,
    ),
  ];
}

/** The same estimate from the log alone, for a service that does not build the request. */
export function estimatePrompt(session: Session, run: Run, model: ModelLimits): ModelPrompt {
  const { tools, response_schema, response_format, provider_options } = optionsNow(
    session.runtime,
    run,
  );
  const fields = [tools, response_schema, response_format, provider_options];
  return promptFor(
    session,
    run,
    model,
    tokensInPrompt(systemPromptOf(session.runtime, run), fields, []),
  );
}
