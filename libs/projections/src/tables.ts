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

export type Tx = Transaction<Tables>;

/** The tables that any schema can have. Each feature adds its own to this interface. */
export interface Tables {
  [checkpoint: `${string}.checkpoint`]: CheckpointRow;
  [parked: `${string}.parked`]: ParkedRow;
  [purges: `${string}.purges`]: { position: number; tenant: string; id: string };
}
