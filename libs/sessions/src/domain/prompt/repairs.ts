import type { Part, Place, Repair } from '@runnel/contracts';
import type { Run } from '../runs/run';
import type { Session } from '../sessions/session';
import { mergeRepairs, windowOf } from './context';
import { tokensOf, type Entry } from './history';
import { LEAST_OUTPUT, newestInputOf, type ModelPrompt } from './prompt';

/** What a provider's refusal says of its cause. `failure` is a 5xx, a 403 or a reset that keeps coming,
 * and `outage` any other such error. */
export interface Rejection {
  cause: 'window' | 'size' | 'output' | 'unknown' | 'failure' | 'outage';
  /** The limit that the provider states, in tokens. */
  limit?: number;
}

/** The tries of one model call. The search narrows by halves, so few are ever needed. */
const MAX_REPAIRS = 12;
const MAX_NARROWINGS = 6;
/** No model's window is smaller, whatever else keeps it from taking a prompt. */
const LEAST_WINDOW = 1024;
/** Less history than this has not outgrown any model, whatever words the provider uses. */
const SHORT_HISTORY = 1024;

interface Search extends Rejection {
  run: Run;
  /** The prompt that was rejected. */
  sent: ModelPrompt;
  /** The first message of the newest input, which no repair touches. */
  newest: Place;
  /** The messages before that. */
  older: Entry[];
  /** Something speaks for a cause in the history's own text. */
  suspectsHistory: boolean;
  /** The tokens of the prompt with all cut that can be. */
  least: number;
}

const holds = (entries: readonly Entry[], type: Part['type']): boolean =>
  entries.some(({ content }) => content.some((part) => part.type === type));

/** The first repair that changes the prompt is tried next. Each keeps those before it. */
const REPAIRS: ((search: Search) => Repair | false)[] = [
  ({ cause, limit }) => cause === 'output' && limit !== undefined && { max_output_tokens: limit },
  (search) => search.cause === 'window' && narrower(search),
  ({ older, newest, cause }) =>
    cause !== 'outage' &&
    (holds(older, 'image') || holds(older, 'file')) && { attachments_before: newest },
  // A model that takes no images may have been given some by a tool.
  ({ sent, cause }) =>
    cause !== 'outage' &&
    holds(
      sent.messages.filter(({ role }) => role === 'tool'),
      'image',
    ) && { attachments_before: endOf(sent.messages) },
  (search) => search.cause === 'size' && narrower(search),
  ({ sent, run, cause }) =>
    cause !== 'outage' &&
    (cause !== 'failure' || run.trial !== undefined) &&
    holds(sent.messages, 'reasoning') && { reasoning_before: endOf(sent.messages) },
  ({ older, run }) => run.steps === 0 && unanswered(older),
  ({ older, suspectsHistory, run }) =>
    suspectsHistory && !run.trial?.messages_before && newerHalf(older),
  ({ newest, suspectsHistory }) => suspectsHistory && { messages_before: newest },
];

/** The messages since the last answer, which a failed or cancelled turn has left behind. */
function unanswered(older: readonly Entry[]): Repair | false {
  const left = older
    .slice(older.findLastIndex(({ role }) => role === 'assistant') + 1)
    .filter(({ turn }) => turn >= 0);
  return (
    left.length > 0 && {
      withheld: left.slice(-100).map(({ turn, message }) => ({ turn, message })),
    }
  );
}

function narrower({ run, sent, limit, least }: Search): Repair | false {
  if (run.repairs >= MAX_NARROWINGS) return false;
  const asked = Math.min(sent.window, sent.tokens + sent.maxOutputTokens);
  if (limit !== undefined && limit < asked) return { window: limit };
  // A stated limit that the prompt seemed to keep means that this text has more tokens than usual.
  const guess = Math.ceil(asked * (limit !== undefined ? 0.7 : run.repairs < 2 ? 0.5 : 0.25));
  // A window that the input alone overflows would not be this model's, and later turns would be held to it.
  const window = Math.max(guess, least + LEAST_OUTPUT, Math.min(LEAST_WINDOW, limit ?? Infinity));
  return window < asked && { window };
}

function newerHalf(older: readonly Entry[]): Repair | false {
  const starts = older.filter(({ opens }) => opens);
  const middle = starts.length > 1 ? starts[Math.floor(starts.length / 2)] : undefined;
  return middle ? { messages_before: { turn: middle.turn, message: middle.message } } : false;
}

function endOf(messages: readonly Entry[]): Place {
  const { turn = 0, message = 0 } = messages.findLast((entry) => Number.isFinite(entry.turn)) ?? {};
  return { turn, message: message + 1 };
}

function hasTakenHistory({ turns }: Session, { turn, steps, record: own }: Run): boolean {
  const { record } = turns[(turn?.index ?? 0) - 1] ?? {};
  return (
    steps > 0 ||
    (record?.status === 'completed' &&
      record.provider === own.provider &&
      record.model === own.model)
  );
}

/**
 * What to try after a provider has rejected a prompt, merged with what is being tried already.
 * Nothing means that the newest message, or the run's own options, must be the cause.
 */
export function nextRepair(
  session: Session,
  run: Run,
  rejection: Rejection,
  promptWith: (trial: Repair | undefined) => ModelPrompt,
): Repair | undefined {
  const sent = promptWith(run.trial);
  const real = sent.messages.filter(({ turn }) => Number.isFinite(turn));
  const at = newestInputOf(real);
  const first = real[at];
  if (!first || run.repairs >= MAX_REPAIRS) return undefined;
  const { cause, limit } = rejection;
  const older = real.slice(0, at);
  const mayCut = windowOf(run).overflow !== 'fail';
  const isRejection = cause === 'window' || cause === 'size' || cause === 'unknown';
  // A short history that this model has just taken is not blamed for one rejection.
  const mayBeHistory = !hasTakenHistory(session, run) || tokensOf(older) > SHORT_HISTORY;
  const search: Search = {
    least: mayCut ? promptWith({ ...run.trial, window: 1 }).tokens : 0,
    ...rejection,
    run,
    sent,
    older,
    newest: { turn: first.turn, message: first.message },
    suspectsHistory: mayCut && isRejection && mayBeHistory,
  };
  const isSize = cause === 'window' || cause === 'size';
  if (
    isSize &&
    limit !== undefined &&
    promptWith({ ...run.trial, window: Math.min(limit, sent.window) }).tokens > limit
  )
    return undefined;
  for (const rule of REPAIRS) {
    const step = rule(search);
    if (!step) continue;
    const trial = mergeRepairs(run.trial ?? {}, step);
    const next = promptWith(trial);
    if (step.window && !mayCut && !next.fits) return undefined;
    // Some rejections pass by themselves, so the same is sent once more before history is given up.
    if (step.messages_before && run.repairs === 0 && next.tokens !== sent.tokens) return {};
    const isOther = next.tokens !== sent.tokens || next.maxOutputTokens < sent.maxOutputTokens;
    if (isOther || (step.reasoning_before && !holds(next.messages, 'reasoning'))) return trial;
  }
  return undefined;
}
