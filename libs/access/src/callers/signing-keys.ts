import { createPublicKey, type KeyObject } from 'node:crypto';
import { messageOf, RunnelError, StartupError } from '@runnel/contracts';
import { waitAtMost, type Logger } from '@runnel/host';
import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose';

const REFRESH_MS = 600_000;
/** Tokens that name unknown keys must not make Runnel flood the identity provider. */
const COOLDOWN_MS = 1000;
/** A request waits this long for a refresh, and then uses the keys that are cached. */
const PATIENCE_MS = 500;
const RETRY_MS = 30_000;

export interface SigningKeys {
  find: JWTVerifyGetKey;
  /** Looks for newer keys after a token has matched none. It throws if they cannot be had. */
  refresh(): Promise<void>;
}

export function fixedKey(pem: string, setting: string): SigningKeys {
  let key: KeyObject;
  if (pem.includes('PRIVATE KEY'))
    throw new StartupError(`${setting} is a private key; give only the public one`);
  try {
    key = createPublicKey(pem);
  } catch {
    throw new StartupError(`${setting} must be a public key or a certificate in PEM`);
  }
  return { find: () => key, refresh: () => Promise.resolve() };
}

/** The keys at a JWKS URL. They are kept until newer ones have come, so an outage signs nobody out. */
export class PublishedKeys implements SigningKeys {
  private readonly set: ReturnType<typeof createRemoteJWKSet>;
  private fetching: Promise<void> = Promise.resolve();
  private askedAt = -Infinity;
  private dueAt = 0;

  constructor(
    private readonly url: string,
    private readonly logger: Pick<Logger, 'warn'>,
    private readonly now = Date.now,
  ) {
    this.set = createRemoteJWKSet(new URL(url), {
      cacheMaxAge: Infinity,
      cooldownDuration: Infinity,
    });
  }

  readonly find: JWTVerifyGetKey = async (header, token) => {
    if (!this.set.jwks()) await this.refresh();
    else if (this.now() >= this.dueAt)
      await waitAtMost(
        PATIENCE_MS,
        this.refresh().catch(() => undefined),
      );
    if (!this.set.jwks()) throw new errors.JWKSNoMatchingKey();
    return this.set(header, token);
  };

  refresh(): Promise<void> {
    if (this.now() - this.askedAt < COOLDOWN_MS) return this.fetching;
    this.askedAt = this.now();
    this.dueAt = this.askedAt + RETRY_MS;
    this.fetching = this.set.reload().then(
      () => {
        this.dueAt = this.now() + REFRESH_MS;
      },
      (error: unknown) => {
        this.logger.warn(
          { jwks_url: this.url, error: messageOf(error) },
          "cannot fetch an identity provider's keys",
        );
        throw new RunnelError(
          'unavailable',
          "The identity provider's keys cannot be fetched. Retry shortly.",
        );
      },
    );
    return this.fetching;
  }
}
