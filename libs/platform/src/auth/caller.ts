import { RunnelError, type Scope } from '@runnel/contracts';
import { ownerOf, requireRecord, runNotFound, sessionNotFound } from '@runnel/domain';
import type { Session, Tenant } from '@runnel/domain';

/** Who is calling: a key, or a token that a key made. */
export interface Caller {
  tenant: Tenant;
  keyId: string;
  /** The widest scope that it has. */
  scope: Scope;
  operator: boolean;
  /** Set for a user token. */
  userId?: string;
  /** Set for a stream token. */
  runId?: string;
  expiresAt?: number;
}

/** As the `cause` of a refusal, marks it for the audit, and says who it was if that is no caller. */
export class Intrusion {
  constructor(
    readonly tenant?: string,
    readonly actor?: string,
  ) {}
}

const RANKS: Record<Scope, number> = { read: 1, write: 2, admin: 3 };

export function widest(scopes: readonly Scope[]): Scope {
  return scopes.reduce((a, b) => (RANKS[b] > RANKS[a] ? b : a), 'read');
}

export function hasScope(caller: Caller, scope: Scope): boolean {
  return RANKS[caller.scope] >= RANKS[scope];
}

export function requireScope(caller: Caller, scope: Scope): void {
  if (hasScope(caller, scope)) return;
  throw new RunnelError('forbidden', `This needs a key with the "${scope}" scope.`);
}

/** A token is made to be handed to a browser. */
export function isEndUser({ userId, runId }: Caller): boolean {
  return userId !== undefined || runId !== undefined;
}

export function actorOf({ userId, keyId }: Caller): string {
  return userId === undefined ? keyId : `user:${userId}`;
}

/** Another user's session is answered exactly as a missing one. */
export function requireVisible(caller: Caller, session: Session, runId?: string): void {
  const own = caller.userId === undefined || session.record?.user_id === caller.userId;
  if (runId !== undefined && !session.runs.has(runId)) throw runNotFound(runId);
  if (!own) {
    const { code, message } =
      runId === undefined ? sessionNotFound(session.id) : runNotFound(runId);
    throw new RunnelError(code, message, { cause: session.record && new Intrusion() });
  }
  requireRecord(session);
}

/** The id of the session that a run's id names. */
export function sessionOfRun(runId: string): string {
  const sessionId = ownerOf('run', runId);
  if (sessionId === undefined || Buffer.byteLength(sessionId) > 512) throw runNotFound(runId);
  return sessionId;
}
