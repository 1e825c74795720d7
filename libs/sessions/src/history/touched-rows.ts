import type { RunRecord, SessionEvent, SessionRecord } from '@runnel/contracts';
import { BatchTooLarge } from '@runnel/event-log';
import { withinWeight, type Tables } from '@runnel/projections';
import { sql, type RawBuilder, type Transaction } from 'kysely';

interface Row<Record> {
  tenant: string;
  /** Where the resource began in the log, which orders lists. */
  position: number;
  by_user: boolean;
  /** A session's `activity`, or a run's `turn`. */
  mark: number | null;
  replaced: boolean;
  record: Record;
}

/** By `tenant/id`. */
export interface TouchedRows {
  sessions: Map<string, Row<SessionRecord>>;
  runs: Map<string, Row<RunRecord>>;
}

type Found = Row<(SessionRecord & RunRecord) | null> & { kind: keyof TouchedRows };

interface Touch {
  tenant: string;
  id: string;
  isNew: boolean;
}

function sessionTouchedBy({ tenant, type, session_id: id }: SessionEvent): Touch {
  return { tenant, id, isNew: type === 'session.created' };
}

function runsTouchedBy({ tenant, type, run_id, data }: SessionEvent): Touch[] {
  const own = run_id === undefined ? [] : [{ tenant, id: run_id, isNew: type === 'run.requested' }];
  return type === 'run.requested' && data.parent_run_id
    ? [...own, { tenant, id: data.parent_run_id, isNew: false }]
    : own;
}

/** Asks for no row that the batch begins itself. */
function queriesFor(kind: keyof TouchedRows, touches: Touch[]): RawBuilder<unknown>[] {
  const firsts = new Map(touches.toReversed().map((one) => [`${one.tenant}/${one.id}`, one]));
  const wanted = [...firsts.values()].filter((touch) => !touch.isNew);
  if (wanted.length === 0) return [];
  return [
    sql`
      select ${sql.lit(kind)} as kind, tenant, position, by_user, ${kind === 'runs' ? sql`turn as mark, replaced` : sql`activity as mark, false as replaced`}, weight, record from ${sql.table(`projector.${kind}`)}
      join unnest(${wanted.map((e) => e.tenant)}::text[], ${wanted.map((e) => e.id)}::text[])
        as wanted (tenant, id) using (tenant, id)
    `,
  ];
}

/** The stored rows that a batch of events changes. */
export async function loadTouched(
  tx: Transaction<Tables>,
  events: SessionEvent[],
): Promise<TouchedRows> {
  const found: TouchedRows = { sessions: new Map(), runs: new Map() };
  const queries = [
    ...queriesFor('sessions', events.map(sessionTouchedBy)),
    ...queriesFor('runs', events.flatMap(runsTouchedBy)),
  ];
  if (queries.length === 0) return found;
  const all = sql.join(queries, sql` union all `);
  // One event must be applied however large its rows are.
  const query =
    events.length === 1
      ? sql<Found>`${all}`
      : withinWeight<Found>(
          all,
          sql`position`,
          sql`kind, tenant, position, by_user, mark, replaced`,
        );
  for (const { kind, record, ...row } of (await query.execute(tx)).rows) {
    if (!record) throw new BatchTooLarge();
    const { tenant, position, by_user, mark, replaced } = row;
    found[kind].set(`${tenant}/${record.id}`, {
      tenant,
      position,
      by_user,
      mark,
      replaced,
      record,
    });
  }
  return found;
}
