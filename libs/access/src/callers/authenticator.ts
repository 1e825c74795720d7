import { Injectable } from '@nestjs/common';
import { ownerOf, RunnelError, type ApiKey, type SignedInUser } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import { actorOfUser } from '../domain/actors';
import { isRevoked } from '../domain/revocations';
import type { Tenant } from '../domain/tenant';
import { TENANT_MAX_AGE_MS, Tenants } from '../tenants';
import { Users } from '../users';
import { digestOf, tenantOfKey } from './api-keys';
import { ApplicationSignIn } from './application-sign-in';
import { AccessDenied, widest, type Caller } from './caller';
import { IdentityProviders, type TokenUser } from './identity-providers';
import { Tokens, type Claims } from './tokens';

export const STRICT_DEFAULTS = { agents: ['default'], models: [] };

export type HeaderReader = (name: string) => string | undefined;

export function bearerOf(authorization: string | undefined): string | undefined {
  return /^\s*Bearer\s+(\S+)\s*$/i.exec(authorization ?? '')?.[1];
}

/** Checks keys and tokens against the log. It never needs Postgres. */
@Injectable()
export class Authenticator {
  constructor(
    private readonly tenants: Tenants,
    private readonly users: Users,
    private readonly tokens: Tokens,
    private readonly application: ApplicationSignIn,
    private readonly identities: IdentityProviders,
    private readonly settings: Settings,
  ) {}

  /** `credential` stands in for the bearer token, as a stream's URL does. */
  async authenticate(
    header: HeaderReader,
    credential = bearerOf(header('authorization')),
  ): Promise<Caller> {
    const tenantId = credential && tenantOfKey(credential);
    if (tenantId) return this.fromKey(tenantId, credential);
    const claims = credential && this.tokens.verify(credential);
    if (claims) return this.fromToken(claims);
    const named = credential ? await this.identities.signIn(credential) : undefined;
    if (named && (await this.tenants.get(named.tenant)).keys.size === 0)
      throw new RunnelError(
        'forbidden',
        `auth.jwt names the tenant "${named.tenant}", which does not exist until it has an API key.`,
      );
    const user = named ?? (await this.application.signIn({ header, credential }));
    if (user) return this.fromUser(user);
    if (credential) throw this.identities.strangerRefusal(credential) ?? unknownCredential();
    throw new RunnelError(
      'unauthenticated',
      'Send an API key in the header "Authorization: Bearer KEY".',
    );
  }

  private async fromKey(tenantId: string, credential: string): Promise<Caller> {
    const digest = digestOf(credential);
    const { tenant, key } = await this.findKey(tenantId, (one) => one.keyIdsByDigest.get(digest));
    return { tenant, keyId: key.id, scope: widest(key.scopes), operator: key.operator };
  }

  private async fromUser({
    tenant,
    userId,
    expiresAt,
    issuedAt,
    agents = STRICT_DEFAULTS.agents,
    models = STRICT_DEFAULTS.models,
  }: SignedInUser & Partial<TokenUser>): Promise<Caller> {
    const [record, revocations] = await Promise.all([
      this.tenants.get(tenant),
      this.users.read({ tenant, id: userId }),
    ]);
    // A misspelt name must not make a new tenant.
    if (record.keys.size === 0)
      throw new Error(`authenticate gave the tenant "${tenant}", which has no key yet`);
    if (issuedAt !== undefined && issuedAt <= revocations.state.lastAt)
      throw tokenRevoked(tenant, userId);
    return {
      tenant: record,
      keyId: undefined,
      scope: 'write',
      operator: false,
      userId,
      expiresAt,
      generation: revocations.state.count,
      strict: { agents, models },
    };
  }

  private async fromToken(claims: Claims): Promise<Caller> {
    const owner = claims.key === undefined ? claims.tenant : ownerOf('key', claims.key);
    if (!owner || claims.ticket) throw unknownCredential();
    if (claims.until <= Date.now())
      throw new RunnelError('unauthenticated', 'The token has expired. Get a new one.');
    const { tenant, key } =
      claims.key === undefined
        ? { tenant: await this.tenants.get(owner), key: undefined }
        : await this.findKey(owner, () => claims.key);
    const { key: keyId, scope, user: userId, run: runId, until, generation, issuedAt } = claims;
    if (
      userId !== undefined &&
      isRevoked(claims, (await this.users.read({ tenant: owner, id: userId })).state)
    )
      throw tokenRevoked(owner, userId);
    const isStrict = userId !== undefined && this.settings.of(tenant).user_tokens.strict;
    return {
      tenant,
      keyId,
      scope,
      operator: key?.operator === true && (userId ?? runId) === undefined,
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
      const tenant = await this.tenants.get(tenantId, maxAgeMs);
      const key = tenant.keys.get(idIn(tenant) ?? '');
      if (key?.revoked_at)
        throw new RunnelError('unauthenticated', 'The API key has been revoked.', {
          cause: new AccessDenied(tenantId, key.id),
        });
      if (key) return { tenant, key };
    }
    throw unknownCredential();
  }
}

/** For an open stream, which was authenticated long ago. */
export function isStillValid({ keyId, expiresAt = Infinity }: Caller, tenant: Tenant): boolean {
  return (
    expiresAt > Date.now() && (keyId === undefined || tenant.keys.get(keyId)?.revoked_at === null)
  );
}

export function tokenRevoked(tenant: string, userId: string): RunnelError {
  return new RunnelError('unauthenticated', 'The token has been revoked. Get a new one.', {
    cause: new AccessDenied(tenant, actorOfUser(userId)),
  });
}

function unknownCredential(): RunnelError {
  return new RunnelError('unauthenticated', 'The API key or token is not valid.');
}
