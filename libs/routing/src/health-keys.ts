import { hash } from 'node:crypto';
import type { Session } from '@runnel/sessions/domain';
import { bringsOwnAccess, ownConfigOf } from './own-config';

/** Where a provider's health is kept for one caller. */
export interface HealthKeys {
  /** Everyone's record. Access of a session's own has none, so its bad key blocks nobody else. */
  shared: string | undefined;
  own: string;
  tenant: string;
  /** The user, or else the session. A key that only asks has none. */
  caller: string | undefined;
  isUser: boolean;
}

const digest = (value: unknown): string => hash('sha256', JSON.stringify(value), 'base64url');

export function healthKeysOf(id: string, tenant: string, session?: Session): HealthKeys {
  const userId = session?.record?.user_id ?? undefined;
  // The prefixes keep ids such as "1" and "constructor" plain keys of an object.
  const who = {
    tenant: `t:${tenant}`,
    caller: session && (userId === undefined ? `s:${session.id}` : `u:${userId}`),
    isUser: userId !== undefined,
  };
  const own = session && ownConfigOf(session.runtime, id);
  if (!own || !bringsOwnAccess(own))
    return { shared: `health/${id}`, own: `health/${id}/tenant/${tenant}`, ...who };
  return {
    shared: undefined,
    own: `health/${id}/${digest([{ tenant, id: session.id }, own, session.runtime.sealed])}`,
    ...who,
  };
}

/** Names the account at the provider, whose limits all its callers share. */
export function accessOf({ shared, own }: HealthKeys): string {
  return shared ?? own;
}

/** Who takes turns with others in a provider's queue. */
export function partyOf({ tenant, caller, isUser }: HealthKeys): string {
  return isUser ? `${tenant}/${caller}` : tenant;
}
