import { RunnelError, type Scope } from '@runnel/contracts';
import {
  actorOfUser,
  ownerOf,
  requireRecord,
  runNotFound,
  sessionNotFound,
  type Issued,
  type UserGrant,
} from '@runnel/domain';
import type { Session, Tenant } from '@runnel/domain';

/** Who is calling: a key, or a token that a key made. */
export interface Caller extends Issued {
  tenant: Tenant;
  keyId: string;
  /** The widest scope that it has. */
  scope: Scope;
  operator: boolean;
  /** Set for a user token. */
  userId?: string;
  /** Set for a strict one. */
  strict?: UserGrant['strict'];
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

/** Another's resource is answered exactly as a missing one, but the audit is told. */
export function asIntrusion({ code, message }: RunnelError): RunnelError {
  return new RunnelError(code, message, { cause: new Intrusion() });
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

export function refuseStreamToken({ runId }: Caller): void {
  if (runId === undefined) return;
  throw new RunnelError(
    'unauthenticated',
    "A stream token opens only its run's stream. Send an API key.",
  );
}

/** A token is made to be handed to a browser. */
export function isEndUser({ userId, runId }: Caller): boolean {
  return userId !== undefined || runId !== undefined;
}

export function actorOf({ userId, keyId }: Caller): string {
  return userId === undefined ? keyId : actorOfUser(userId);
}

/** Nothing for an API key. */
export function grantOf({ userId, strict }: Caller): UserGrant | undefined {
  return userId === undefined ? undefined : { userId, strict };
}

/** Refuses a session or a run that is missing, or another user's. */
export function requireVisible(caller: Caller, session: Session, runId?: string): void {
  if (runId !== undefined && !session.runs.has(runId)) throw runNotFound(runId);
  const { user_id } = requireRecord(session);
  if (caller.userId !== undefined && user_id !== caller.userId)
    throw asIntrusion(runId === undefined ? sessionNotFound(session.id) : runNotFound(runId));
}

/** The id of the session that a run's id names. */
export function sessionOfRun(runId: string): string {
  const sessionId = ownerOf('run', runId);
  if (sessionId === undefined || Buffer.byteLength(sessionId) > 512) throw runNotFound(runId);
  return sessionId;
}
