import { sql } from 'kysely';

import { Database } from './database';
import type { Schema } from './tables';

/** A tombstone bills nothing, but its purge waits until billing has read it. */
const BILLED_TYPES = [
  'message.completed',
  'message.discarded',
  'run.completed',
  'run.failed',
  'run.cancelled',
  'session.erased',
];

/** What each projection reads. */
export const PROJECTED: Record<Schema, { subjects: string[] }> = {
  projector: { subjects: ['runnel.log.*.session.>'] },
  memory: { subjects: ['runnel.log.*.memory.>', 'runnel.log.*.session.*.session.erased'] },
  billing: {
    subjects: [
      'runnel.log.*.account.>',
      'runnel.log.*.usage.>',
      ...BILLED_TYPES.map((type) => `runnel.log.*.session.*.${type}`),
    ],
  },
  audit: { subjects: ['runnel.log.>'] },
};

/** A projection's subjects for one tenant, of one kind of resource or of any. */
export function projectedOf(schema: Schema, tenant: string, kind = ''): string[] {
  return PROJECTED[schema].subjects
    .filter((subject) => subject.includes(`*.${kind}`))
    .map((subject) => subject.replace('*', tenant));
}

export interface ProjectionState {
  position: number;
  fault: string | null;
  parked: number;
}

/** Nothing while its schema is missing. */
export async function stateOf(
  database: Database,
  schema: Schema,
): Promise<ProjectionState | undefined> {
  const parked = sql<number>`(select count(*) from ${sql.table(`${schema}.parked`)})`.as('parked');
  return database
    .ask((db) =>
      db
        .selectFrom(`${schema}.checkpoint`)
        .select(['position', 'fault', parked])
        .executeTakeFirst(),
    )
    .catch(() => undefined);
}
