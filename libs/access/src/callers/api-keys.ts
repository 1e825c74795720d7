import { hash, randomUUID } from 'node:crypto';
import { ownedId, type ApiKey, type Scope } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { requireKey } from '../domain/tenant';
import { createKey } from '../domain/tenant-deciders';
import { newSecret } from '../secrets/keyring';
import type { Tenants } from '../tenants';

export const DEFAULT_TENANT = 'default';

/** A key names its tenant, so it is checked against that tenant's record alone. */
export function newApiKey(tenant: string): string {
  return `rnl_${tenant}_${newSecret()}`;
}

export function tenantOfKey(key: string): string | undefined {
  return /^rnl_([\w-]{1,64})_[\w-]{43}$/.exec(key)?.[1];
}

/** A key is 256 random bits, so a slow hash would add nothing. */
export function digestOf(secret: string): string {
  return hash('sha256', secret, 'base64url');
}

export function randomUnique(): string {
  // A UUID comes from a pool, and so costs less than `randomBytes`. These 12 bytes of it are all random.
  const uuid = randomUUID();
  return Buffer.from(uuid.slice(0, 8) + uuid.slice(9, 13) + uuid.slice(24), 'hex').toString(
    'base64url',
  );
}

export interface KeyGrant {
  scopes: Scope[];
  name?: string;
  operator?: boolean;
}

/** Records a key's digest, unless it is there already. */
export async function registerKey(
  tenants: Tenants,
  key: string,
  { scopes, name, operator = false }: KeyGrant,
  origin?: Origin,
): Promise<ApiKey> {
  const id = tenantOfKey(key) ?? DEFAULT_TENANT;
  const digest = digestOf(key);
  const data = {
    key_id: ownedId('key', randomUnique(), id),
    name: name ?? null,
    scopes,
    operator,
    digest,
  };
  const { journal } = await tenants.execute(
    { tenant: id, id },
    (state) => createKey(state, data),
    origin,
  );
  return requireKey(journal.state, journal.state.keyIdsByDigest.get(digest) ?? data.key_id);
}

export const OPERATOR_GRANT: KeyGrant = {
  scopes: ['read', 'write', 'admin'],
  name: 'operator',
  operator: true,
};
