import type { Failure, Part, Repair } from '@runnel/contracts';
import type { ModelPrompt } from '../prompt/prompt';
import { isRefusal } from '../prompt/replay';
import type { CallRecord } from './payer';

export const HISTORY_TRIMMED: Failure = {
  code: 'history_trimmed',
  message: "The oldest messages were left out of the prompt, to fit the model's window.",
};

const RESULT_CUT: Failure = {
  code: 'tool_result_cut',
  message:
    "A tool's result was too long for the model's window, so the model was shown its start and end.",
};

const EMPTY: Failure = {
  code: 'empty_output',
  message: 'The model ended its answer without any text.',
};

const REPAIRED = {
  attachments_before: 'earlier attachments',
  reasoning_before: 'earlier reasoning',
  withheld: 'the input or tool results of a turn that had failed',
  messages_before: 'earlier messages',
} as const;

/** Each warning is given once, however many steps have cause for it. */
export function withWarnings(known: Failure[], added: readonly Failure[] = []): Failure[] {
  const fresh = added.filter(({ message }) => known.every((one) => one.message !== message));
  return fresh.length > 0 ? [...known, ...fresh] : known;
}

export function repairWarnings(repair: Repair): Failure[] {
  const lost = Object.entries(REPAIRED).flatMap(([name, what]) => (name in repair ? what : []));
  const message = `The provider took the request only without ${lost.join(', ')}.`;
  return lost.length > 0 ? [{ code: 'history_repaired', message }] : [];
}

/** What a caller should know of a whole answer, and of the prompt that it was given. */
export function answerWarnings(
  { isTrimmed, hasCutResults }: Pick<ModelPrompt, 'isTrimmed' | 'hasCutResults'>,
  { content, stop_reason, pauses, continues }: CallRecord,
): Failure[] {
  const says = (part: Part): boolean =>
    part.type !== 'reasoning' &&
    (!('text' in part) || part.type === 'tool_call' || /\S/.test(part.text));
  return [
    ...(isTrimmed ? [HISTORY_TRIMMED] : []),
    ...(hasCutResults ? [RESULT_CUT] : []),
    ...(content.some(says) || isRefusal(stop_reason) || pauses || continues ? [] : [EMPTY]),
  ];
}
