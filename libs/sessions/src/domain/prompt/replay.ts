import type { Message, Part, StopReason } from '@runnel/contracts';
import type { Run } from '../runs/run';

const REJECTIONS = ['provider_rejected_request', 'context_window_exceeded'];

function wasRejected({ record: { error } }: Run): boolean {
  return REJECTIONS.includes(error?.code ?? '');
}

export function isRefusal(stopReason: StopReason | null): boolean {
  return stopReason === 'refusal' || stopReason === 'content_filter';
}

/**
 * What later turns are sent of an ended run. A message that is not sent stays as a gap, so that the
 * others keep their places.
 *
 * | the turn was | kept                                                              |
 * | ------------ | ----------------------------------------------------------------- |
 * | replaced     | Nothing.                                                          |
 * | refused      | The calls that ran, and their results.                            |
 * | rejected     | All that the provider had taken, and the results of calls in it.  |
 * | anything else| All.                                                              |
 *
 * Input that came too late for any model call is always kept.
 */
export function replayOf(run: Run): (Message | undefined)[] {
  const { messages, record, calls, lateInputs } = run;
  if (run.replaced) return [];
  const refused = isRefusal(record.stop_reason);
  if (!refused && !wasRejected(run)) return messages;

  const ran = (id: string): boolean => calls.get(id)?.started !== undefined;
  const answers = messages.filter(
    ({ role, sequence }) => role === 'assistant' && sequence > run.requestedAt,
  );
  const taken = refused ? -1 : messages.indexOf(answers.at(-1) as Message);
  // A result in the first message answers a call of the turn before, which the caller ran.
  const isKept = (part: Part, at: number): boolean =>
    part.type === 'tool_call'
      ? ran(part.call_id)
      : part.type === 'tool_result' &&
        (at === 0 || ran(part.call_id) || (!refused && calls.has(part.call_id)));
  return messages.map((message, at) => {
    if (at <= taken || at >= messages.length - lateInputs) return message;
    const content = message.content.filter((part) => isKept(part, at));
    return content.length > 0 ? { ...message, text: '', content } : undefined;
  });
}
