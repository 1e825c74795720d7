import {
  EVENT_CATALOGUE,
  publicFailure,
  REROUTE_VIEW,
  SETTINGS_VIEW,
  shown,
  viewOf,
  type JsonObject,
  type RunRecord,
  type SessionEvent,
  type SessionRecord,
  type View,
} from '@runnel/contracts';

const SESSION: View<SessionRecord> = {
  ...SETTINGS_VIEW,
  ...shown(
    'id',
    'status',
    'user_id',
    'one_shot',
    'forked_from',
    'sequence',
    'warnings',
    'erase_at',
  ),
  ...shown('created_at', 'updated_at', 'ended_at', 'last_activity_at', 'last_run', 'cost_usd'),
  error: publicFailure,
};

const RUN: View<RunRecord> = {
  ...shown(
    'id',
    'session_id',
    'agent_id',
    'agent_version',
    'status',
    'output',
    'usage',
    'cost_usd',
  ),
  ...shown('stop_reason', 'cancel_reason', 'provider', 'model', 'attempt', 'labels', 'metadata'),
  warnings: (warnings) => warnings.map(publicFailure),
  ...shown('prompt_refs', 'parent_run_id', 'child_run_ids', 'waiting_for', 'workspace', 'trace_id'),
  ...shown('created_at', 'started_at', 'updated_at', 'ended_at', 'feedback', 'start_at', 'purpose'),
  error: publicFailure,
  routing: ({ reroutes, last_error }) => ({
    reroutes: reroutes.map((reroute) => viewOf(REROUTE_VIEW, reroute)),
    last_error: last_error && publicFailure(last_error),
  }),
};

export function sessionForEndUser(record: SessionRecord): SessionRecord {
  return viewOf(SESSION, record);
}

export function runForEndUser(record: RunRecord): RunRecord {
  return viewOf(RUN, record);
}

/** An event as a user token or a stream token sees it. */
export function forEndUser(event: SessionEvent): SessionEvent {
  const { visibility = 'none' } = EVENT_CATALOGUE.session[event.type] ?? {};
  const data = visibility === 'none' ? {} : viewOf<JsonObject>(visibility, event.data);
  return { ...event, data } as SessionEvent;
}
