import type { AuditEntry, LedgerEntry, Memory, RunRecord, SessionRecord } from '@runnel/contracts';
import type { ColumnType, Transaction } from 'kysely';

/** Stored as `json`, which keeps the text as it is; `jsonb` refuses NUL and reorders keys. */
export type Json<Value> = ColumnType<Value, string, string>;

export interface CheckpointRow {
  id: boolean;
  position: number;
  event_id: string | null;
  /** Why the projection has stopped, if it has. */
  fault: string | null;
}

export interface ParkedRow {
  position: number;
  subject: string;
  error: string;
}

/** Each service that writes to Postgres has a schema of its own. */
export const SCHEMAS = ['projector', 'memory', 'billing', 'audit'] as const;
export type Schema = (typeof SCHEMAS)[number];

type Bookkeeping = Record<`${Schema}.checkpoint`, CheckpointRow> &
  Record<`${Schema}.parked`, ParkedRow> &
  Record<`${'projector' | 'memory'}.purges`, { position: number; tenant: string; id: string }>;

export type Tx = Transaction<Tables>;

/** The columns that queries name through kysely. The migrations have the rest. */
export interface Tables extends Bookkeeping {
  'memory.memories': {
    position: number;
    tenant: string;
    id: string;
    erased: boolean;
    record: Json<Memory>;
  };
  'memory.corpora': { tenant: string; owner: number; size: number; words: number };
  'memory.postings': { term: number; owner: number; position: number };
  'billing.ledger': {
    position: number;
    tenant: string;
    account_id: string;
    record: Json<LedgerEntry>;
  };
  'billing.calls': { position: number; tenant: string };
  'billing.holds': { tenant: string; run_id: string; account_id: string; held_at: Date };
  'audit.entries': AuditEntry & { tenant: string };
  'projector.sessions': {
    tenant: string;
    id: string;
    position: number;
    status: string;
    agent_id: string;
    user_id: string | null;
    tags: string[];
    created_at: ColumnType<Date, string, never>;
    ended_at: Date | null;
    parked: boolean;
    by_user: boolean;
    record: Json<SessionRecord>;
  };
  'projector.runs': {
    tenant: string;
    id: string;
    position: number;
    session_id: string;
    user_id: string | null;
    status: string;
    parked: boolean;
    by_user: boolean;
    record: Json<RunRecord>;
  };
  'projector.events': {
    tenant: string;
    session_id: string;
    sequence: number;
    position: number;
    /** The message as the log holds it. */
    json: string;
  };
}
