import { Injectable } from '@nestjs/common';
import { Name, RunnelError, type IdentityProvider, type SignedInUser } from '@runnel/contracts';
import { Host } from '@runnel/host';
import { decodeJwt, errors, jwtVerify, type JWTPayload, type JWTVerifyOptions } from 'jose';
import { AccessDenied } from './caller';
import { fixedKey, PublishedKeys, type SigningKeys } from './signing-keys';

/** With a shared secret, a public key could be used to sign. */
const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];
/** A token may seem to come from the near future. Its expiry gets no such grace. */
const CLOCK_SLACK_S = 30;

export interface TokenUser extends SignedInUser {
  issuedAt: number | undefined;
}

type Known = IdentityProvider & { keys: SigningKeys };

/** Checks the tokens of the identity providers in `auth.jwt`. */
@Injectable()
export class IdentityProviders {
  private readonly known: Known[];

  constructor({ settings, logger }: Host) {
    this.known = settings.get().auth.jwt.map((provider, at) => ({
      ...provider,
      keys: provider.jwks_url
        ? new PublishedKeys(provider.jwks_url, logger)
        : fixedKey(provider.public_key ?? '', `auth.jwt[${at}].public_key`),
    }));
  }

  /** Why a token that nobody has taken was not theirs, if it looks like an identity provider's. */
  strangerRefusal(token: string): RunnelError | undefined {
    const { iss, aud } = this.known.length > 0 ? unverifiedClaims(token) : {};
    if ((iss ?? aud) === undefined) return undefined;
    return new RunnelError(
      'unauthenticated',
      `The token's "iss" claim is none of the issuers in auth.jwt. They must be the same to the last slash.`,
    );
  }

  /** Gives nothing for a credential that names none of their issuers. */
  async signIn(token: string): Promise<TokenUser | undefined> {
    const { iss, aud } = this.known.length > 0 ? unverifiedClaims(token) : {};
    const ofIssuer = this.known.filter(({ issuer }) => issuer === iss);
    const provider =
      ofIssuer.find(({ audience }) => [aud].flat().includes(audience)) ?? ofIssuer[0];
    if (!provider) return undefined;
    const { tenant, agents, models, user_claim } = provider;
    const refusal = (why: string): RunnelError =>
      new RunnelError('unauthenticated', `The identity provider's token ${why}.`, {
        cause: new AccessDenied(tenant),
      });
    const claims = await verify(token, provider).catch((error: unknown) => {
      throw error instanceof RunnelError ? error : refusal(faultOf(error));
    });
    const expiresAt = (claims.exp ?? 0) * 1000;
    if (expiresAt <= Date.now()) throw refusal(EXPIRED);
    const named = claims[user_claim];
    const userId = Name.safeParse(Number.isSafeInteger(named) ? String(named) : named).data;
    if (userId === undefined)
      throw refusal(`needs 1 to 128 printable characters in its "${user_claim}" claim`);
    return { tenant, userId, agents, models, expiresAt, issuedAt: claims.iat && claims.iat * 1000 };
  }
}

function unverifiedClaims(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch {
    return {};
  }
}

async function verify(token: string, { issuer, audience, keys }: Known): Promise<JWTPayload> {
  const options = {
    issuer,
    audience,
    algorithms: ALGORITHMS,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_SLACK_S,
  };
  try {
    return await verifyWith(token, keys, options);
  } catch (error) {
    // A provider may give its new key the old one's id, so a bad signature is worth a look too.
    if (!(
      error instanceof errors.JWKSNoMatchingKey ||
      error instanceof errors.JWSSignatureVerificationFailed
    ))
      throw error;
    await keys.refresh().catch((outage: unknown) => {
      throw error instanceof errors.JWKSNoMatchingKey ? outage : error;
    });
    return verifyWith(token, keys, options);
  }
}

/** A token that names no key may fit several. */
async function verifyWith(
  token: string,
  { find }: SigningKeys,
  options: JWTVerifyOptions,
): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, find, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (fault) {
        if (!(fault instanceof errors.JWSSignatureVerificationFailed)) throw fault;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

const EXPIRED = 'has expired';

function faultOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) return EXPIRED;
  if (error instanceof errors.JOSEAlgNotAllowed)
    return 'must be signed with an asymmetric algorithm';
  if (error instanceof errors.JWTClaimValidationFailed)
    return `has ${error.reason === 'missing' ? 'no' : 'a wrong'} "${error.claim}" claim`;
  return 'is not signed with any of its keys';
}
