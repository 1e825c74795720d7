import { sql } from 'kysely';

// Raw SQL names its tables through kysely, so that they get the schema's prefix.
export const MEMORIES = sql.table('memory.memories');
export const POSTINGS = sql.table('memory.postings');
export const CORPORA = sql.table('memory.corpora');
