import { cutDown, requireListedAgent, userRefusal, type UserGrant } from '@runnel/access/domain';
import type { Failure, InputOf, JsonObject } from '@runnel/contracts';
import { requireRecord, type Session } from '../sessions/session';
import { SESSION_DEFAULTS } from '../sessions/session-deciders';
import { hasEnded } from '../sessions/session-record';
import { PROMPT_KEYS, SESSION_LIMITS, type Authorship } from './authorship';

type Settings = Pick<
  InputOf<'UpdateSession'>,
  'context' | 'max_concurrent_runs' | 'max_queued_runs'
>;

/** A user's limits for a session, cut down to the key's. A strict token also stays within the defaults. */
export function withinKeyLimits<Given extends Settings>(
  { strict }: UserGrant,
  given: Given,
  keyLimits: Authorship['keyLimits'] = {},
): { values: Given; warnings: Failure[] } {
  const { max_concurrent_runs, max_queued_runs } = SESSION_DEFAULTS;
  const values = { ...given };
  // Null stands for the default, which may be over the key's limit.
  for (const name of SESSION_LIMITS) {
    if (given[name] === null)
      values[name] = Math.min(SESSION_DEFAULTS[name], keyLimits[name] ?? Infinity);
  }
  return cutDown(values, { ...(strict && { max_concurrent_runs, max_queued_runs }), ...keyLimits });
}

/** The keys of `context` that a key set for the model. Refuses a user's context that names one. */
export function keyContextOf(session: Session, given: Settings['context']): JsonObject {
  const keys = PROMPT_KEYS.filter((key) => session.authorship.setByKey.has(key));
  const named = keys.find((key) => given?.[key] !== undefined);
  if (named) throw userRefusal(`change a context.${named} that a key set`);
  return Object.fromEntries(keys.map((key) => [key, requireRecord(session).context[key]]));
}

/** A user's patch of a session, with all that a key set left in force. */
export function userSessionPatch<Patch extends Settings>(
  user: UserGrant,
  session: Session,
  patch: Patch,
): { values: Patch; warnings: Failure[] } {
  const kept = keyContextOf(session, patch.context);
  const others = Object.keys(requireRecord(session).context).filter(
    (key) => !Object.hasOwn(kept, key),
  );
  const context =
    patch.context === null ? Object.fromEntries(others.map((key) => [key, null])) : patch.context;
  return withinKeyLimits(user, { ...patch, context }, session.authorship.keyLimits);
}

/** For a move that would undo the session's status: activating, resuming or forking it. */
export function requireMayReopen(user: UserGrant, session: Session, move: string): void {
  const record = requireRecord(session);
  if (!user.strict || record.status === 'active' || session.authorship.statusByUser) return;
  const state = hasEnded(record) ? 'ended' : `left ${record.status}`;
  throw userRefusal(`${move} a session that a key has ${state}`, 'ordinary');
}

/** A session that a user token made may be on an agent that this token does not list. */
export function requireUsableAgent(user: UserGrant, session: Session, agentId: string): void {
  const { authorship, runtime } = session;
  const isKeys =
    authorship.setByKey.has('agent_id') ||
    agentId !== requireRecord(session).agent_id ||
    runtime.values.agent !== null;
  if (authorship.madeByUser && !isKeys) requireListedAgent(user, agentId);
}
