import { RunnelError, type Scope } from '@runnel/contracts';
import { actorOfUser } from '../domain/actors';
import type { Issued } from '../domain/revocations';
import type { Tenant } from '../domain/tenant';
import type { UserGrant } from '../domain/user-fields';

/** Who is calling: a key, a token that a key made, or a user whom the application has signed in. */
export interface Caller extends Issued {
  tenant: Tenant;
  /** Missing for a user whom the application has signed in. */
  keyId: string | undefined;
  /** The caller's widest scope. */
  scope: Scope;
  operator: boolean;
  /** Set for a user token. */
  userId?: string;
  /** Set for a strict user token. */
  strict?: UserGrant['strict'];
  /** Set for a stream token. */
  runId?: string;
  expiresAt?: number;
}

/** As the `cause` of a refusal, marks it for the audit, and says who it was if that is no caller. */
export class AccessDenied {
  constructor(
    readonly tenant?: string,
    readonly actor?: string,
  ) {}
}

/** Another's resource is answered exactly as a missing one, but the audit is told. */
export function asAccessDenied({ code, message }: RunnelError): RunnelError {
  return new RunnelError(code, message, { cause: new AccessDenied() });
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

export function actorOf({ userId, keyId = '' }: Caller): string {
  return userId === undefined ? keyId : actorOfUser(userId);
}

/** What a user may do. An API key has no grant. */
export function grantOf({ userId, strict }: Caller): UserGrant | undefined {
  return userId === undefined ? undefined : { userId, strict };
}
