import {
  addCost,
  formatUsd,
  type RunEvent,
  type RunStatus,
  type SessionEvent,
  type SessionRecord,
  type SessionStatus,
} from '@runnel/contracts';
import { firstWordsOf, hasFirstWords } from './titles';

export function hasEnded({ status }: { status: SessionStatus | RunStatus }): boolean {
  return status === 'completed' || status === 'failed' || status === 'cancelled';
}

/** The public facts of a session after one more of its events. */
export function evolveSessionRecord(
  record: SessionRecord | undefined,
  event: SessionEvent,
): SessionRecord {
  const { time, sequence } = event;
  if (event.type === 'session.created') {
    const { history = [], set_by_key: _setByKey, forked_from = null, ...settings } = event.data;
    return {
      id: event.session_id,
      title_source: 'first_words',
      ...settings,
      title: settings.title ?? firstWordsOf(history.flat()),
      last_activity_at: time,
      last_run: null,
      cost_usd: formatUsd(0n),
      forked_from,
      error: null,
      sequence,
      created_at: time,
      updated_at: time,
      ended_at: null,
    };
  }
  if (!record) throw new Error(`${event.type} comes before session.created`);
  const changes = event.run_id === undefined ? changesOf(event) : changesByRun(record, event);
  return { ...record, ...changes, sequence, updated_at: time };
}

function changesOf(event: SessionEvent): Partial<SessionRecord> {
  switch (event.type) {
    case 'session.activated':
    case 'session.resumed':
      return { status: 'active' };
    case 'session.paused':
      return { status: 'paused' };
    case 'session.updated': {
      const { set_by_key: _setByKey, ...settings } = event.data;
      return settings;
    }
    case 'session.completed':
      return { status: 'completed', ended_at: event.time };
    case 'session.failed':
      return { status: 'failed', error: event.data.error, ended_at: event.time };
    case 'session.cancelled':
      return { status: 'cancelled', ended_at: event.time };
    default:
      return {};
  }
}

const RUN_STATUS_AFTER: Partial<Record<RunEvent['type'], RunStatus>> = {
  'run.started': 'running',
  'run.paused': 'paused',
  'run.resumed': 'running',
  'run.completed': 'completed',
  'run.failed': 'failed',
  'run.cancelled': 'cancelled',
};

function changesByRun(
  record: SessionRecord,
  { type, data, run_id: id, time }: RunEvent,
): Partial<SessionRecord> {
  const charged = (cost: string | undefined): Partial<SessionRecord> => ({
    cost_usd: addCost(record.cost_usd ?? null, cost),
  });
  const isPending = record.title_source === 'pending';
  switch (type) {
    case 'run.requested': {
      if (data.parent_run_id !== undefined || data.compacts) return {};
      const isUntitled = record.title === null || (data.retitles && hasFirstWords(record));
      return {
        last_activity_at: time,
        last_run: { id, status: 'pending' },
        ...(isUntitled && { title: firstWordsOf(data.input) }),
      };
    }
    case 'run.steered':
      return { last_activity_at: time };
    case 'message.completed':
      return { last_activity_at: time, ...charged(data.cost_usd) };
    case 'context.summarized':
    case 'output.rejected':
    case 'memory.learned':
      return charged(data.cost_usd);
    case 'title.written':
      return {
        ...charged(data.cost_usd),
        ...(isPending && { title: data.title, title_source: 'model' }),
      };
    case 'side_call.failed':
      // Another try would hold up the end of every later run.
      return isPending && data.purpose === 'title' ? { title_source: 'first_words' } : {};
    default: {
      const status = RUN_STATUS_AFTER[type];
      return status && record.last_run?.id === id ? { last_run: { id, status } } : {};
    }
  }
}
