import type { RunRecord, SessionRecord } from '@runnel/contracts';
import type { ColumnType } from 'kysely';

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

export interface Tables {
  'projector.checkpoint': CheckpointRow;
  'projector.parked': ParkedRow;
  'projector.sessions': {
    tenant: string;
    id: string;
    position: number;
    status: string;
    agent_id: string;
    user_id: string | null;
    tags: string[];
    created_at: ColumnType<Date, string, never>;
    record: Json<SessionRecord>;
  };
  'projector.runs': {
    tenant: string;
    id: string;
    position: number;
    session_id: string;
    user_id: string | null;
    status: string;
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

/** Each service that writes to Postgres has a schema of its own. */
export type Schema = keyof Tables extends infer Name
  ? Name extends `${infer Owner}.checkpoint`
    ? Owner
    : never
  : never;
