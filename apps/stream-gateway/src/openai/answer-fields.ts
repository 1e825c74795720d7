import { isEndUser, type Caller } from '@runnel/access';
import { publicFailure, type DataOf, type Failure, type Part } from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';

export const secondsOf = (time: string): number => Math.floor(Date.parse(time) / 1000);

/** No field of OpenAI's holds these, and a run that is not stored cannot be asked for them. */
export function warningsOf({ record }: Run, reader: Caller): { warnings?: Failure[] } {
  return record.warnings.length > 0
    ? { warnings: isEndUser(reader) ? record.warnings.map(publicFailure) : record.warnings }
    : {};
}

/** Each source of a message's text, with the stretch of that text that cites it. */
export function urlCitations(
  content: readonly Part[],
  offset = 0,
): { url: string; title: string; start_index: number; end_index: number }[] {
  let end = offset;
  return content.flatMap((part) => {
    if (part.type !== 'text') return [];
    const start_index = end;
    end += part.text.length;
    return (part.citations ?? []).flatMap(({ url, title = '' }) =>
      url ? { url, title, start_index, end_index: end } : [],
    );
  });
}

/** Neither protocol can take text back. */
export const TEXT_LOST: Failure = {
  code: 'server_error',
  message: 'The answer was interrupted after some of its text had been sent.',
};

/** Whether a viewer who saw a discarded message's text must be cut off. A run that makes no second attempt says why itself. */
export function goesOnAfter({ options }: Run, { reason }: DataOf<'message.discarded'>): boolean {
  return reason !== 'provider_failed' || options.retry_after_text !== false;
}
