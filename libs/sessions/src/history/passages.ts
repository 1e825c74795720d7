import { textOf, type Part, type SessionEvent } from '@runnel/contracts';
import type { Row, Tx } from '@runnel/projections';
import { storedWords } from '@runnel/search';
import { sql } from 'kysely';
import { inputMessages } from '../domain/transcript/messages';

/** One event can hold megabytes of history, and the projection serves every tenant. */
const MAX_LENGTH_AN_EVENT = 400_000;

/** A fork's inherited turns are left out, since its source has them. */
function messagesIn(event: SessionEvent): { id: string; content: Part[] }[] {
  switch (event.type) {
    case 'run.requested':
    case 'run.resumed':
    case 'run.steered':
      return inputMessages(event);
    case 'message.completed':
      return [{ id: event.data.message_id, content: event.data.content }];
    default:
      return [];
  }
}

/** The searchable rows of the messages that an event brings. If they are too long, the newest go in. */
export function passagesIn(
  event: SessionEvent,
  position: number,
  user_id: string | null,
): (Row & { words: string })[] {
  const { tenant, session_id, run_id } = event;
  let room = MAX_LENGTH_AN_EVENT;
  return [...messagesIn(event).entries()]
    .reverse()
    .flatMap(([place, { id: message_id, content }]) => {
      const text = room > 0 ? textOf(content).slice(0, room) : '';
      room -= text.length;
      const words = storedWords(text);
      return words
        ? { tenant, session_id, message_id, run_id, user_id, position, place, words }
        : [];
    });
}

export const takesBack = ({ type, data }: SessionEvent): boolean =>
  type === 'session.message_removed' ||
  type === 'run.cancelled' ||
  (type === 'run.requested' && data.replaces !== undefined);

/** Takes out of the index what an event takes out of the transcript. */
export async function takeBack(tx: Tx, event: SessionEvent, position: number): Promise<void> {
  const { tenant, session_id } = event;
  const own = tx
    .deleteFrom('projector.passages')
    .where('tenant', '=', tenant)
    .where('session_id', '=', session_id);
  if (event.type === 'session.message_removed')
    await own.where('message_id', '=', event.data.message_id).execute();
  const runs = sql.table('projector.runs');
  if (event.type === 'run.cancelled')
    await own
      .where('run_id', '=', event.run_id)
      .where(
        sql<boolean>`(select turn is null from ${runs} where tenant = ${tenant} and id = ${event.run_id})`,
      )
      .execute();
  if (event.type !== 'run.requested') return;
  const { replaces } = event.data;
  await sql`
    with gone as (
      update ${runs} set replaced = true
      where tenant = ${tenant} and session_id = ${session_id} and not replaced and (id = ${replaces}
        or turn < ${position} and turn >= (select turn from ${runs} where tenant = ${tenant} and id = ${replaces}))
      returning id
    )
    delete from ${sql.table('projector.passages')}
    where tenant = ${tenant} and session_id = ${session_id} and run_id in (select id from gone)
  `.execute(tx);
}
