import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import pg from 'pg';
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

export const SCHEMAS = Object.keys(PROJECTED) as Schema[];

const [NO_SUCH_DATABASE, DEADLOCK] = ['3D000', '40P01'];
const codeOf = (error: unknown): string | undefined =>
  error instanceof pg.DatabaseError ? error.code : undefined;

/** Drops every projection, making the database first if that is gone. The services then start over. */
export async function dropProjections({ db }: Database, url: string): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      for (const schema of SCHEMAS)
        await sql`drop schema if exists ${sql.id(schema)} cascade`.execute(db);
      return;
    } catch (error) {
      if (attempt === 5 || ![NO_SUCH_DATABASE, DEADLOCK].includes(codeOf(error) ?? '')) throw error;
      await (codeOf(error) === DEADLOCK ? sleep(100) : createDatabase(url));
    }
  }
}

async function createDatabase(url: string): Promise<void> {
  const address = new URL(url);
  const name = decodeURIComponent(address.pathname.slice(1));
  address.pathname = '/template1';
  const template = new Database(address.href);
  await sql`create database ${sql.id(name)}`.execute(template.db).finally(() => template.close());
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
