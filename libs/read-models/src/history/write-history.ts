import { messageOf } from '@runnel/contracts';
import type { RunRecord, SessionEvent, SessionRecord } from '@runnel/contracts';
import { evolveRunRecord, evolveSessionRecord, withChild } from '@runnel/domain';
import { UnreadableEvent } from '@runnel/event-log';
import { sql, type Transaction } from 'kysely';
import { rowsOf } from '../projection';
import type { Tables } from '../tables';

export interface HistoryEntry {
  position: number;
  json: string;
  event: SessionEvent;
}

interface Row<Record> {
  tenant: string;
  /** Where the resource began in the log, which orders lists. */
  position: number;
  record: Record;
}

/** Folds a batch into the session and run rows that it touches, and stores its events. */
export async function writeHistory(
  tx: Transaction<Tables>,
  entries: HistoryEntry[],
): Promise<void> {
  const events = entries.map(({ event }) => event);
  const sessions = await load<SessionRecord>(
    tx,
    'projector.sessions',
    events.map(({ tenant, type, session_id: id }) => ({
      tenant,
      id,
      isNew: type === 'session.created',
    })),
  );
  const runs = await load<RunRecord>(tx, 'projector.runs', events.flatMap(runsTouchedBy));

  for (const { event, position } of entries) {
    const { tenant, session_id, run_id } = event;
    try {
      const session = sessions.get(`${tenant}/${session_id}`);
      if (event.sequence !== (session?.record.sequence ?? 0) + 1) {
        throw new Error('an earlier event of its session is missing or parked');
      }
      const record = evolveSessionRecord(session?.record, event);
      sessions.set(`${tenant}/${session_id}`, { tenant, position, ...session, record });
      if (run_id === undefined) continue;
      const parent =
        event.type === 'run.requested' && runs.get(`${tenant}/${event.data.parent_run_id}`);
      if (parent) parent.record = withChild(parent.record, event);
      const run = runs.get(`${tenant}/${run_id}`);
      runs.set(`${tenant}/${run_id}`, {
        tenant,
        position,
        ...run,
        record: evolveRunRecord(run?.record, event),
      });
    } catch (error) {
      throw new UnreadableEvent(position, messageOf(error));
    }
  }

  const sessionRows = [...sessions.values()].map((row) => {
    const { id, status, agent_id, user_id, tags, created_at } = row.record;
    return {
      ...row,
      id,
      status,
      agent_id,
      user_id,
      tags,
      created_at,
      record: undefined,
      text: JSON.stringify(row.record),
    };
  });
  const runRows = [...runs.values()].map((row) => {
    const { id, session_id, status } = row.record;
    const user_id = sessions.get(`${row.tenant}/${session_id}`)?.record.user_id;
    return {
      ...row,
      id,
      session_id,
      user_id,
      status,
      record: undefined,
      text: JSON.stringify(row.record),
    };
  });
  const eventRows = entries.map(({ event: { tenant, session_id, sequence }, position, json }) => {
    return { tenant, session_id, sequence, position, json };
  });
  // Records travel as strings, since Postgres refuses to unpack JSON that holds a NUL.
  await sql`
    with sessions as (
      insert into projector.sessions
      select tenant, id, position, status, agent_id, user_id, tags, created_at, text::json
      from json_to_recordset(${JSON.stringify(sessionRows)}) as given (
        tenant text, id text, position bigint, status text, agent_id text, user_id text,
        tags text[], created_at timestamptz, text text)
      on conflict (tenant, id) do update set
        status = excluded.status, agent_id = excluded.agent_id, tags = excluded.tags,
        record = excluded.record
    ), runs as (
      insert into projector.runs
      select tenant, id, position, session_id, user_id, status, text::json
      from json_to_recordset(${JSON.stringify(runRows)}) as given (
        tenant text, id text, position bigint, session_id text, user_id text, status text, text text)
      on conflict (tenant, id) do update set status = excluded.status, record = excluded.record
    )
    insert into projector.events select * from ${rowsOf('projector.events', eventRows)}
  `.execute(tx);
}

interface Touch {
  tenant: string;
  id: string;
  isNew: boolean;
}

function runsTouchedBy({ tenant, type, run_id, data }: SessionEvent): Touch[] {
  const own = run_id === undefined ? [] : [{ tenant, id: run_id, isNew: type === 'run.requested' }];
  return type === 'run.requested' && data.parent_run_id
    ? [...own, { tenant, id: data.parent_run_id, isNew: false }]
    : own;
}

/** The rows that a batch changes, leaving out those that it begins itself. */
async function load<Record extends { id: string }>(
  tx: Transaction<Tables>,
  table: 'projector.sessions' | 'projector.runs',
  touches: Touch[],
): Promise<Map<string, Row<Record>>> {
  const firsts = new Map(
    touches.toReversed().map((touch) => [`${touch.tenant}/${touch.id}`, touch]),
  );
  const wanted = [...firsts.values()].filter((touch) => !touch.isNew);
  if (wanted.length === 0) return new Map();
  const { rows } = await sql<Row<Record>>`
    select tenant, position, record from ${sql.table(table)}
    join unnest(${wanted.map((e) => e.tenant)}::text[], ${wanted.map((e) => e.id)}::text[])
      as wanted (tenant, id) using (tenant, id)
  `.execute(tx);
  return new Map(rows.map((row) => [`${row.tenant}/${row.record.id}`, row]));
}
