import type { PassageRef } from '@runnel/contracts';
import { stampOf, type Scope } from '@runnel/search';
import { sql } from 'kysely';

/** One user's messages, for ranking. Those of one session are neighbours. */
export function passagesOf(tenant: string, userId: string): Scope {
  return {
    name: JSON.stringify(['passages', tenant, userId]),
    table: sql.table('projector.passages'),
    where: sql`tenant = ${tenant} and user_id = ${userId}`,
    stamp: stampOf('projector', { tenant, user_id: userId }),
    fields: {
      key: sql`message_id || ' ' || session_id`,
      version: sql`position`,
      thread: sql`session_id`,
      order: sql`position + place / 1e6::float8`,
      lift: sql`1`,
      vector: sql`null`,
    },
  };
}

export function passageNamed(key: string): PassageRef {
  const space = key.indexOf(' ');
  return { session_id: key.slice(space + 1), message_id: key.slice(0, space) };
}
