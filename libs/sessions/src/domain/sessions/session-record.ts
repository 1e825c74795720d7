import type { RunStatus, SessionEvent, SessionRecord, SessionStatus } from '@runnel/contracts';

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
    const {
      history: _history,
      set_by_key: _setByKey,
      forked_from = null,
      ...settings
    } = event.data;
    return {
      id: event.session_id,
      ...settings,
      forked_from,
      error: null,
      sequence,
      created_at: time,
      updated_at: time,
      ended_at: null,
    };
  }
  if (!record) throw new Error(`${event.type} comes before session.created`);
  return { ...record, ...changesOf(event), sequence, updated_at: time };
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
