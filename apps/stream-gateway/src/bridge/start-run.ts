import { hash } from 'node:crypto';
import type { Vouched } from '@runnel/access';
import { userRefusal } from '@runnel/access/domain';
import {
  hasCode,
  type Failure,
  type InputMessage,
  type NewRun,
  type NewSession,
  type RunView,
} from '@runnel/contracts';
import { agentIdOf, requireRecord, type Session } from '@runnel/sessions/domain';
import { withOwnAttachments } from './attachment-parts';
import { Bridge } from './bridge';

/** A request of any protocol, in Runnel's words. */
export interface Translation {
  input: InputMessage[];
  options: Omit<NewRun, 'input'>;
  vouched: Vouched;
}

/** A session that exists, or the fields of one that ends with its run. */
export type Place = string | NewSession;

const DAY_MS = 86_400_000;

/** The gateway erases such a session when it has answered. The deadline is for a gateway that dies first. */
export function throwawayFor(ms = DAY_MS): NonNullable<Vouched['throwaway']> {
  return { erase_at: new Date(Date.now() + ms).toISOString() };
}

/** Every protocol starts its runs here. */
export async function startRun(
  bridge: Bridge,
  place: Place,
  { input, options, vouched }: Translation,
  key?: string | null,
): Promise<RunView> {
  const run = { ...options, input: await withOwnAttachments(bridge, input) };
  return typeof place === 'string'
    ? bridge.call('StartRun', { ...run, session_id: place }, { key, vouched })
    : bridge.call('RunOnce', { ...run, session: place }, { key, vouched });
}

/** Makes a session under the client's own id, unless it exists. A key may post into one that a user's token made. */
export async function openSession(
  bridge: Bridge,
  fields: { id: string; agent_id?: string; user_id?: string },
): Promise<Session> {
  const { id, agent_id, user_id } = fields;
  await bridge
    .call('CreateSession', fields, { key: hash('sha256', JSON.stringify([id, agent_id, user_id])) })
    .catch((error: unknown) => {
      if (!hasCode(error, 'session_exists') || user_id !== undefined) throw error;
    });
  return bridge.session(id);
}

/** The agent that a run must name, if it is not its session's. Only a key may change agents. */
export function otherAgent(
  { caller }: Bridge,
  session: Session,
  named: string | undefined,
): string | undefined {
  const own = agentIdOf(session.runtime, requireRecord(session).agent_id, caller.tenant.agents);
  if (named === undefined || named === own) return undefined;
  if (caller.userId === undefined) return named;
  throw userRefusal(
    `change a session's agent, which is ${JSON.stringify(own)}`,
    'none',
    'Name that one, or start a new session.',
  );
}

const MAX_NAMED = 20;

/** The warning for what a request held, and Runnel has no use for. */
export function ignoredWarnings(names: string[]): Failure[] {
  const shown = [...new Set(names)]
    .slice(0, MAX_NAMED)
    .map((name) => name.slice(0, 64).toWellFormed());
  return shown.length > 0
    ? [{ code: 'parameter_ignored', message: `These were ignored: ${shown.join(', ')}.` }]
    : [];
}
