import type { Memory } from '@runnel/contracts';
import type { Json, Purging, Schema } from '@runnel/projections';
import { sql } from 'kysely';
import { MEMORY_MIGRATIONS } from './migrations';

declare module '@runnel/projections' {
  /** The columns that queries name through kysely. The migrations have the rest. */
  interface Tables {
    'memory.memories': {
      position: number;
      tenant: string;
      id: string;
      user_id: string | null;
      erased: boolean;
      version: number;
      /** The model that has been asked for its vector. The vector is null if that refused the text. */
      vector_model: string;
      record: Json<Memory>;
    };
  }
}

export const MEMORY_SCHEMA: Schema = {
  name: 'memory',
  migrations: MEMORY_MIGRATIONS,
  subjects: [
    'runnel.log.*.memory.>',
    'runnel.log.*.session.*.session.erased',
    'runnel.log.*.session.*.memory.retracted',
  ],
};

// Raw SQL names its tables through kysely, so that they get the schema's prefix.
export const MEMORIES = sql.table('memory.memories');

export const MEMORY_PURGING: Purging = { kind: 'memory', schema: 'memory', after: ['audit'] };
