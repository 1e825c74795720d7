import type { RunRecord, SessionRecord } from '@runnel/contracts';
import type { Json, Purging, Schema } from '@runnel/projections';
import type { ColumnType } from 'kysely';
import { HISTORY_MIGRATIONS } from './migrations';

declare module '@runnel/projections' {
  /** The columns that queries name through kysely. The migrations have the rest. */
  interface Tables {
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
      erase_at: Date | null;
      /** The time of its last event. */
      touched_at: Date | null;
      /** Where its last message stands in the log. Null in a row of 0.1.0's that has yet to be folded anew. */
      activity: number | null;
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
      throwaway: boolean;
      agent_id: string | null;
      score: number | null;
      waiting: boolean;
      /** Where in the log it joined its session's queue. */
      turn: number | null;
      replaced: boolean;
      record: Json<RunRecord>;
    };
    'projector.passages': {
      tenant: string;
      session_id: string;
      message_id: string;
      run_id: string | null;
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
}

export const HISTORY_SCHEMA: Schema = {
  name: 'projector',
  migrations: HISTORY_MIGRATIONS,
  subjects: ['runnel.log.*.session.>'],
};

export const SESSION_PURGING: Purging = {
  kind: 'session',
  schema: 'projector',
  after: ['billing', 'audit'],
};
