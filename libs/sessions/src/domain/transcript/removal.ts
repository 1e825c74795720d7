import {
  citationsOf,
  RunnelError,
  textOf,
  type DataOf,
  type NewSessionEvent,
  type Part,
} from '@runnel/contracts';
import { forgetFrom } from '../prompt/context';
import { requireRecord, type Session } from '../sessions/session';
import { firstWordsOf, hasFirstWords } from '../sessions/titles';
import { voidTitle } from '../sessions/written-title';
import { findMessage, transcriptOf } from './transcript';

type Removal = DataOf<'session.message_removed'>;

export function removeMessage(session: Session, data: Removal): NewSessionEvent[] {
  const found = findMessage(session, data.message_id);
  if (!found?.message.content.length)
    throw new RunnelError(
      'not_found',
      `The session has no message ${JSON.stringify(data.message_id.slice(0, 256))}.`,
    );
  const { length } = found.message.content;
  if (data.parts?.some((part) => part >= length))
    throw new RunnelError(
      'invalid_request',
      `parts must be under ${length}, the length of the message's content`,
    );
  // Every attempt of a run must see the same history.
  if (session.active.size + session.queue.size > 0)
    throw new RunnelError(
      'session_busy',
      'A message cannot be removed while the session has a live run. Retry when it has ended.',
    );
  const record = requireRecord(session);
  const title = hasFirstWords(record)
    ? firstWordsOf(transcriptOf(session).filter(({ id }) => id !== data.message_id))
    : record.title;
  return [
    ...(title === record.title ? [] : [{ type: 'session.updated', data: { title } } as const]),
    ...voidTitle(session, ({ id }) => id === data.message_id),
    { type: 'session.message_removed', data },
  ];
}

/** Messages and parts keep their places, since cuts and addresses refer to those. */
export function applyRemoval(session: Session, { message_id, parts }: Removal): void {
  const found = findMessage(session, message_id);
  if (!found) return;
  const { message, among, run } = found;
  const left = message.content.map((part, at): Part =>
    parts?.includes(at) === false ? part : { type: 'text', text: '' },
  );
  const content = left.some((part) => part.type !== 'text' || part.text !== '') ? left : [];
  const { citations: _citations, ...rest } = message;
  among[among.indexOf(message)] = {
    ...rest,
    content,
    text: textOf(content),
    ...citationsOf(content),
  };
  // A summary would bring the message back.
  const { inherited, turns } = session;
  forgetFrom(
    session.context,
    run ? inherited.length + (run.turn?.index ?? turns.length) : inherited.indexOf(among),
  );
}
