import { setTimeout as sleep } from 'node:timers/promises';
import { RunnelError, type ApiKey } from '@runnel/contracts';
import { actorOfUser, isRevoked, ownerOf, type Tenant } from '@runnel/domain';
import type { EventLog } from '@runnel/event-log';
import { Settings } from '../config/settings';
import { digestOf, tenantOfKey } from './api-keys';
import { Intrusion, widest, type Caller } from './caller';
import type { Tokens } from './tokens';

/** How long a replica trusts its copy of a tenant's keys, settings and agents. */
const TENANT_MAX_AGE_MS = 200;

export const STRICT_DEFAULTS = { agents: ['default'], models: [] };

/** A change to a tenant is acknowledged only when no replica can still trust an older copy. */
export function everyReplicaKnows(): Promise<void> {
  return sleep(TENANT_MAX_AGE_MS + 5);
}

export function bearerOf(authorization: string | undefined): string | undefined {
  return /^\s*Bearer\s+(\S+)\s*$/i.exec(authorization ?? '')?.[1];
}

/** Checks keys and tokens against the log. It never needs Postgres. */
export class Authenticator {
  constructor(
    private readonly log: EventLog,
    private readonly tokens: Tokens,
    private readonly settings: Settings,
  ) {}

  async tenant(id: string, maxAgeMs = TENANT_MAX_AGE_MS): Promise<Tenant> {
    return (await this.log.tenants.read({ tenant: id, id }, maxAgeMs)).state;
  }

  async authenticate(credential: string | undefined): Promise<Caller> {
    if (!credential) {
      throw new RunnelError(
        'unauthenticated',
        'Send an API key in the header "Authorization: Bearer KEY".',
      );
    }
    const tenantId = tenantOfKey(credential);
    if (tenantId !== undefined) {
      const digest = digestOf(credential);
      const { tenant, key } = await this.findKey(tenantId, (t) => t.keyIdsByDigest.get(digest));
      return { tenant, keyId: key.id, scope: widest(key.scopes), operator: key.operator };
    }
    const claims = this.tokens.verify(credential);
    const owner = claims && ownerOf('key', claims.key);
    if (!owner || claims.ticket) throw unknownCredential();
    if (claims.until <= Date.now())
      throw new RunnelError('unauthenticated', 'The token has expired. Get a new one.');
    const { tenant, key } = await this.findKey(owner, () => claims.key);
    const { key: keyId, scope, user: userId, run: runId, until, generation, issuedAt } = claims;
    if (
      userId !== undefined &&
      isRevoked(claims, (await this.log.users.read({ tenant: owner, id: userId })).state)
    )
      throw tokenRevoked(owner, userId);
    const isStrict = userId !== undefined && this.settings.of(tenant).user_tokens.strict;
    return {
      tenant,
      keyId,
      scope,
      operator: key.operator && (userId ?? runId) === undefined,
      userId,
      runId,
      expiresAt: until,
      generation,
      issuedAt,
      strict: claims.strict ?? (isStrict ? STRICT_DEFAULTS : undefined),
    };
  }

  private async findKey(
    tenantId: string,
    idIn: (tenant: Tenant) => string | undefined,
  ): Promise<{ tenant: Tenant; key: ApiKey }> {
    // A key that is missing from the copy may be newer than the copy.
    for (const maxAgeMs of [TENANT_MAX_AGE_MS, 0]) {
      const tenant = await this.tenant(tenantId, maxAgeMs);
      const key = tenant.keys.get(idIn(tenant) ?? '');
      if (key?.revoked_at)
        throw new RunnelError('unauthenticated', 'The API key has been revoked.', {
          cause: new Intrusion(tenantId, key.id),
        });
      if (key) return { tenant, key };
    }
    throw unknownCredential();
  }
}

/** For an open stream, which was authenticated long ago. */
export function isStillValid({ keyId, expiresAt = Infinity }: Caller, tenant: Tenant): boolean {
  return expiresAt > Date.now() && tenant.keys.get(keyId)?.revoked_at === null;
}

export function tokenRevoked(tenant: string, userId: string): RunnelError {
  return new RunnelError('unauthenticated', 'The token has been revoked. Get a new one.', {
    cause: new Intrusion(tenant, actorOfUser(userId)),
  });
}

function unknownCredential(): RunnelError {
  return new RunnelError('unauthenticated', 'The API key or token is not valid.');
}
