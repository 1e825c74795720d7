import { isByUser } from '@runnel/access/domain';
import type { SessionEvent, SessionRecord, SessionSettings } from '@runnel/contracts';
import { isSameJson } from '@runnel/json';

/** The keys of a session's `context` that reach the model. */
export const PROMPT_KEYS = ['system_prompt', 'openai_items'] as const;
export const SESSION_LIMITS = ['max_concurrent_runs', 'max_queued_runs'] as const;
const OWNED_SETTINGS = [...PROMPT_KEYS, ...SESSION_LIMITS, 'agent_id', 'run_defaults'] as const;

export type OwnedSetting = (typeof OWNED_SETTINGS)[number];

/** Which of a session's facts an API key chose, and which a user token. */
export interface Authorship {
  madeByUser: boolean;
  /** A user token gave the session the status that it has. */
  statusByUser: boolean;
  readonly setByKey: Set<string>;
  /** A user may go below these, and back up to them. */
  readonly keyLimits: Partial<Pick<SessionSettings, (typeof SESSION_LIMITS)[number]>>;
}

export function initialAuthorship(): Authorship {
  return { madeByUser: false, statusByUser: false, setByKey: new Set(), keyLimits: {} };
}

type Settings = Partial<Record<Exclude<OwnedSetting, (typeof PROMPT_KEYS)[number]>, unknown>> & {
  context?: Record<string, unknown> | null;
};

function valueOf(settings: Settings | undefined, name: OwnedSetting): unknown {
  return name === 'system_prompt' || name === 'openai_items'
    ? settings?.context?.[name]
    : settings?.[name];
}

/** The owned settings to which a command or an event gives a value. */
export function ownedSettingsIn(settings: Settings): OwnedSetting[] {
  return OWNED_SETTINGS.filter((name) => valueOf(settings, name) != null);
}

/** `before` and `after` are the session's record around the event. */
export function applyToAuthorship(
  authorship: Authorship,
  event: SessionEvent,
  before: SessionRecord | undefined,
  after: SessionRecord,
): void {
  const byUser = isByUser(event);
  if (event.type === 'session.created') authorship.madeByUser = byUser;
  if (before?.status !== after.status) {
    // Ending what a key has stopped does not make the stop the user's.
    const isKeysStop =
      before !== undefined && before.status !== 'active' && !authorship.statusByUser;
    // A one-shot session ends by itself, as its maker asked.
    authorship.statusByUser =
      !isKeysStop && (event.actor === undefined ? authorship.madeByUser : byUser);
  }
  if (event.type !== 'session.created' && event.type !== 'session.updated') return;

  const { set_by_key } = event.data;
  const isChanged = (name: OwnedSetting): boolean =>
    !isSameJson(valueOf(before, name), valueOf(after, name));
  const changed = ownedSettingsIn(event.data).filter((name) => !before || isChanged(name));
  // A fork that does not say whose its settings are may hold a key's.
  const isKeys = event.type === 'session.created' && event.data.forked_from ? !set_by_key : !byUser;
  for (const name of [...(isKeys ? changed : []), ...(set_by_key ?? [])]) {
    authorship.setByKey.add(name);
    if (name === 'max_concurrent_runs' || name === 'max_queued_runs')
      authorship.keyLimits[name] = after[name];
  }
  for (const name of PROMPT_KEYS) {
    if (after.context[name] == null) authorship.setByKey.delete(name);
  }
}
