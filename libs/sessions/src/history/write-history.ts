import { isByUser } from '@runnel/access/domain';
import {
  messageOf,
  parseSubject,
  type Ref,
  type RunRecord,
  type SessionEvent,
  type SessionRecord,
} from '@runnel/contracts';
import { UnreadableEvent } from '@runnel/event-log';
import { weightOf } from '@runnel/json';
import { isLight, jsonBuffers, pauser } from '@runnel/pacing';
import { insertTogether, notePurge, type Row, type Tables } from '@runnel/projections';
import { restamp, storedWords } from '@runnel/search';
import type { Transaction } from 'kysely';
import { evolveRunRecord, withChild } from '../domain/runs/run-record';
import { evolveSessionRecord } from '../domain/sessions/session-record';
import { hasFirstWords } from '../domain/sessions/titles';
import { labelKeys } from './label-keys';
import { passagesIn, takeBack, takesBack } from './passages';
import { SESSION_PURGING } from './schema';
import { loadTouched } from './touched-rows';

export interface HistoryEntry {
  position: number;
  json: string;
  event: SessionEvent;
}

/** Finding a text's words costs about this many times as much as writing it out. */
const INDEXING_COST = 16;

const UNSAID_SESSION: Partial<SessionRecord> = {
  context: {},
  metadata: {},
  run_defaults: {},
  error: null,
  title: null,
};
const UNSAID_RUN: Partial<RunRecord> = {
  output: { text: '' },
  metadata: {},
  waiting_for: [],
  warnings: [],
  error: null,
  routing: { reroutes: [], last_error: null },
};

export async function writeHistory(
  tx: Transaction<Tables>,
  entries: HistoryEntry[],
): Promise<void> {
  const keyOf = ({ event }: HistoryEntry): string => `${event.tenant}/${event.session_id}`;
  const tombstones = entries.filter(({ event }) => event.type === 'session.erased');
  const erased = new Set(tombstones.map(keyOf));
  await fold(
    tx,
    erased.size === 0 ? entries : entries.filter((entry) => !erased.has(keyOf(entry))),
  );
  for (const {
    event: { tenant, session_id: id },
    position,
  } of tombstones) {
    await deleteRows(tx, { tenant, id }, 'projector.events');
    await notePurge(tx, SESSION_PURGING, { tenant, id }, position);
  }
}

/** Makes a session's rows anew from its events, which stay as they are. */
export async function foldAnew(
  tx: Transaction<Tables>,
  ref: Ref,
  entries: HistoryEntry[],
): Promise<void> {
  await deleteRows(tx, ref);
  await fold(tx, entries, false);
}

async function deleteRows(
  tx: Transaction<Tables>,
  { tenant, id }: Ref,
  ...more: 'projector.events'[]
): Promise<void> {
  const owners = await tx
    .deleteFrom('projector.sessions')
    .where('tenant', '=', tenant)
    .where('id', '=', id)
    .returning(['tenant', 'user_id'])
    .execute();
  await restamp(tx, 'projector', owners);
  for (const table of ['projector.runs', 'projector.passages', ...more] as const)
    await tx.deleteFrom(table).where('tenant', '=', tenant).where('session_id', '=', id).execute();
}

/** Lists leave such a session out, since they cannot say how it stands. */
export async function markParked(tx: Transaction<Tables>, subject: string): Promise<void> {
  const { tenant, id } = parseSubject(subject).ref;
  if (id.includes('\0')) return;
  await tx
    .updateTable('projector.sessions')
    .set({ parked: true })
    .where('tenant', '=', tenant)
    .where('id', '=', id)
    .execute();
  await tx
    .updateTable('projector.runs')
    .set({ parked: true })
    .where('tenant', '=', tenant)
    .where('session_id', '=', id)
    .execute();
}

/** Folds events into the session and run rows that they touch, and stores them. */
async function fold(
  tx: Transaction<Tables>,
  entries: HistoryEntry[],
  storesEvents = true,
): Promise<void> {
  const events = entries.map(({ event }) => event);
  const { sessions, runs } = await loadTouched(tx, events);
  for (const { event, position } of entries) {
    const { tenant, session_id, run_id } = event;
    try {
      const session = sessions.get(`${tenant}/${session_id}`);
      if (event.sequence !== (session?.record.sequence ?? 0) + 1) {
        throw new Error('an earlier event of its session is missing or parked');
      }
      const record = evolveSessionRecord(session?.record, event);
      // Two events of one millisecond have the same time.
      const isActivity =
        record.last_activity_at !== session?.record.last_activity_at ||
        record.last_run?.id !== session.record.last_run?.id;
      const mark = isActivity && session?.mark !== null ? position : session.mark;
      sessions.set(`${tenant}/${session_id}`, {
        tenant,
        position,
        by_user: isByUser(event),
        replaced: false,
        ...session,
        mark,
        record,
      });
      if (run_id === undefined) continue;
      const parent =
        event.type === 'run.requested' && runs.get(`${tenant}/${event.data.parent_run_id}`);
      if (parent) parent.record = withChild(parent.record, event);
      const run = runs.get(`${tenant}/${run_id}`);
      const isQueued =
        event.type === 'run.queued' || (event.type === 'run.requested' && event.data.start);
      runs.set(`${tenant}/${run_id}`, {
        tenant,
        position,
        by_user: isByUser(event),
        replaced: false,
        ...run,
        mark: isQueued ? position : (run?.mark ?? null),
        record: evolveRunRecord(run?.record, event),
      });
    } catch (error) {
      throw new UnreadableEvent(position, messageOf(error));
    }
  }

  const pause = pauser();
  const stored = async (record: object): Promise<Row> => {
    const weight = weightOf(record);
    await pause(weight);
    const json = isLight(record)
      ? JSON.stringify(record)
      : Buffer.concat(await jsonBuffers(record));
    return { record: json, weight: Math.min(Math.max(weight, json.length), 2 ** 31 - 1) };
  };
  // A throwaway session has rows so that quotas count it and the sweep finds it. They hold nothing that was said.
  const recordOf = (tenant: string, id: string): SessionRecord | undefined =>
    sessions.get(`${tenant}/${id}`)?.record;
  const lastTimes = new Map(
    events.map(({ tenant, session_id, time }) => [`${tenant}/${session_id}`, time]),
  );
  const sessionRows: Row[] = [];
  for (const { record, mark: activity, replaced: _replaced, ...row } of sessions.values()) {
    const { id, status, agent_id, user_id, tags, created_at, ended_at, erase_at = null } = record;
    sessionRows.push({
      ...row,
      id,
      status,
      agent_id,
      user_id,
      tags,
      created_at,
      ended_at,
      erase_at,
      touched_at: lastTimes.get(`${row.tenant}/${id}`),
      activity,
      title_words: erase_at || hasFirstWords(record) ? '' : storedWords(record.title ?? ''),
      ...(await stored(erase_at ? { ...record, ...UNSAID_SESSION } : record)),
    });
  }
  const runRows: Row[] = [];
  for (const { record, mark: turn, ...row } of runs.values()) {
    const { id, session_id, status, agent_id, labels, feedback, waiting_for } = record;
    const { user_id, erase_at } = recordOf(row.tenant, session_id) ?? {};
    const throwaway = erase_at !== undefined;
    runRows.push({
      ...row,
      id,
      session_id,
      user_id,
      status,
      throwaway,
      agent_id,
      labels: labelKeys(labels),
      score: feedback?.score,
      waiting: waiting_for.length > 0,
      turn,
      ...(await stored(throwaway ? { ...record, ...UNSAID_RUN } : record)),
    });
  }
  const kept = entries.filter(({ event }) => !recordOf(event.tenant, event.session_id)?.erase_at);
  const passageRows: Row[] = [];
  for (const { event, position } of kept) {
    const run = runs.get(`${event.tenant}/${event.run_id}`);
    if (run?.replaced === true || run?.record.parent_run_id) continue;
    for (const row of passagesIn(
      event,
      position,
      recordOf(event.tenant, event.session_id)?.user_id ?? null,
    )) {
      passageRows.push(row);
      await pause(row.words.length * INDEXING_COST);
    }
  }
  const eventRows = (storesEvents ? kept : []).map(
    ({ event: { tenant, session_id, sequence }, position, json }) => {
      return { tenant, session_id, sequence, position, json };
    },
  );
  const overwriting = (...columns: string[]): string =>
    `(tenant, id) do update set ${columns.map((name) => `${name} = excluded.${name}`).join(', ')}`;
  await insertTogether(tx, [
    {
      table: 'projector.sessions',
      rows: sessionRows,
      onConflict: overwriting(
        'status',
        'agent_id',
        'tags',
        'ended_at',
        'touched_at',
        'activity',
        'title_words',
        'record',
        'weight',
      ),
    },
    {
      table: 'projector.runs',
      rows: runRows,
      onConflict: overwriting('status', 'labels', 'score', 'waiting', 'turn', 'record', 'weight'),
    },
    { table: 'projector.events', rows: eventRows },
    { table: 'projector.passages', rows: passageRows, onConflict: 'do nothing' },
  ]);
  for (const { event, position } of kept.filter((entry) => takesBack(entry.event))) {
    await takeBack(tx, event, position);
    await restamp(tx, 'projector', [
      { tenant: event.tenant, user_id: recordOf(event.tenant, event.session_id)?.user_id },
    ]);
  }
}
