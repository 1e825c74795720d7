import type { Message, NewSessionEvent } from '@runnel/contracts';
import { transcriptOf } from '../transcript/transcript';
import type { Session } from './session';
import { firstWordsOf } from './titles';

const MAX_MESSAGES = 4;

/** The messages that a model is shown to write a title. */
export function titleSourcesOf(session: Session): Message[] {
  return transcriptOf(session)
    .filter(({ text }) => /\S/.test(text))
    .slice(0, MAX_MESSAGES);
}

/** Takes back a model's title if it was drawn from a message that is about to go. The next answer brings another. */
export function voidTitle(
  session: Session,
  goes: (message: Message) => boolean,
): NewSessionEvent[] {
  const { record, titledAt = 0 } = session;
  if (record?.title_source !== 'model') return [];
  const sources = titleSourcesOf(session);
  if (!sources.some((message) => message.sequence < titledAt && goes(message))) return [];
  const title = firstWordsOf(sources.filter((message) => !goes(message)));
  return [{ type: 'session.updated', data: { title, title_source: 'pending' } }];
}
