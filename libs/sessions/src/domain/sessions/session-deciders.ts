import {
  RunnelError,
  type DataOf,
  type Failure,
  type InputOf,
  type NewSession,
  type NewSessionEvent,
  type SessionRecord,
  type SessionSettings,
  type SessionStatus,
} from '@runnel/contracts';
import { isSameJson, patchField } from '@runnel/json';
import { transcriptOf } from '../transcript/transcript';
import { ownedSettingsIn } from '../users/authorship';
import { requireRecord, type Session } from './session';
import { hasEnded } from './session-record';
import { titledAs } from './titles';

export const SESSION_DEFAULTS: SessionSettings = {
  agent_id: 'default',
  context: {},
  metadata: {},
  tags: [],
  max_concurrent_runs: 1,
  max_queued_runs: 100,
  run_defaults: {},
};

export interface CreateSession
  extends
    Omit<NewSession, 'id'>,
    Pick<
      DataOf<'session.created'>,
      'forked_from' | 'history' | 'set_by_key' | 'warnings' | 'erase_at'
    > {
  one_shot?: boolean;
}

export function sessionEnded({ id, status }: SessionRecord): RunnelError {
  return new RunnelError(
    'session_ended',
    `Session ${JSON.stringify(id)} is ${status}. Create a new session, or fork this one.`,
  );
}

export function createSession(session: Session, command: CreateSession): NewSessionEvent[] {
  const { record } = session;
  if (session.erased)
    throw new RunnelError(
      'session_ended',
      `Session ${JSON.stringify(session.id)} was erased. Choose another id.`,
    );
  if (!record) {
    const data = { ...SESSION_DEFAULTS, status: 'active', user_id: null, one_shot: false } as const;
    const titled = command.title === undefined ? {} : titledAs(command.title, []);
    const given = Object.entries<unknown>({ ...command, ...titled }).filter(
      ([, value]) => value !== undefined,
    );
    return [{ type: 'session.created', data: { ...data, ...Object.fromEntries(given) } }];
  }
  if (hasEnded(record)) throw sessionEnded(record);
  // A one-shot session without a run is a command that was cut off between its two appends.
  const taken = command.one_shot ? !record.one_shot || session.runs.size > 0 : command.forked_from;
  // Answering with another user's session would put this user's messages into it. And anyone with a
  // token can take an id that a backend has yet to use.
  const userId = command.user_id ?? (session.authorship.madeByUser ? null : record.user_id);
  if (taken || userId !== record.user_id) {
    throw new RunnelError(
      'session_exists',
      `Session ${JSON.stringify(record.id)} exists. Choose another id, or start a run in it.`,
    );
  }
  return [];
}

export function updateSession(
  session: Session,
  { title, ...patch }: Omit<InputOf<'UpdateSession'>, 'session_id'>,
  byKey = false,
): NewSessionEvent[] {
  const record = requireRecord(session);
  const changes = Object.entries<unknown>(patch).flatMap(([name, given]): [string, unknown][] => {
    const key = name as keyof SessionSettings;
    if (given === undefined) return [];
    const value =
      key === 'context' || key === 'metadata'
        ? patchField(record[key], patch[key])
        : (given ?? SESSION_DEFAULTS[key]);
    return isSameJson(value, record[key]) ? [] : [[key, value]];
  });
  if (
    hasEnded(record) &&
    (title === 'auto' || changes.some(([key]) => key !== 'metadata' && key !== 'tags'))
  ) {
    throw sessionEnded(record);
  }
  const data: DataOf<'session.updated'> = Object.fromEntries(changes);
  const titled = title === undefined ? record : titledAs(title, transcriptOf(session));
  if (titled.title !== record.title || titled.title_source !== record.title_source)
    Object.assign(data, titled);
  // A user may have set the same value first, and must not stay free to change it.
  const claimed =
    byKey && !hasEnded(record)
      ? ownedSettingsIn(patch).filter((name) => !session.authorship.setByKey.has(name))
      : [];
  if (claimed.length > 0 && record.user_id !== null) data.set_by_key = claimed;
  return Object.keys(data).length > 0 ? [{ type: 'session.updated', data }] : [];
}

const MOVES = {
  activate: { from: 'pending', type: 'session.activated' },
  pause: { from: 'active', type: 'session.paused' },
  resume: { from: 'paused', type: 'session.resumed' },
} as const satisfies Record<string, { from: SessionStatus; type: NewSessionEvent['type'] }>;

export type SessionMove = keyof typeof MOVES;

export function moveSession(session: Session, move: SessionMove): NewSessionEvent[] {
  const record = requireRecord(session);
  const { from, type } = MOVES[move];
  if (hasEnded(record)) throw sessionEnded(record);
  if (record.status !== from) {
    throw new RunnelError(
      'invalid_transition',
      `Cannot ${move} a session that is ${record.status}: it must be ${from}.`,
    );
  }
  return [{ type, data: {} }];
}

/** Only an ended session whose runs have all ended is erased. */
export function eraseSession({ record, live, authorship }: Session): NewSessionEvent[] {
  if (!record || !hasEnded(record) || live.size > 0) return [];
  const { user_id, created_at: time } = record;
  const data = authorship.madeByUser && user_id !== null ? { made_by: { user_id, time } } : {};
  return [{ type: 'session.erased', data }];
}

export interface SessionEnding {
  status: 'completed' | 'failed' | 'cancelled';
  error?: Failure | null;
}

export function endSession(session: Session, { status, error }: SessionEnding): NewSessionEvent[] {
  if (hasEnded(requireRecord(session))) return [];
  if (status !== 'failed') return [{ type: `session.${status}`, data: {} }];
  const unexplained = { code: 'session_failed', message: 'The caller failed the session.' };
  return [{ type: 'session.failed', data: { error: error ?? unexplained } }];
}
