import type { Scope } from '@runnel/contracts';
import type { Issued, UserGrant } from '@runnel/domain';
import { createSigner, createVerifier } from 'fast-jwt';
import type { Keyring } from '../secrets/keyring';

/** A token is only as good as the key that made it, and holds a user, a run, or neither for the console. */
export interface Claims extends Issued {
  key: string;
  scope: Scope;
  user?: string;
  run?: string;
  /** Set for a token that was made strict. */
  strict?: UserGrant['strict'];
  /** It is good for nothing but signing in, once. */
  ticket?: string;
  /** In milliseconds, which the standard `exp` cannot hold. */
  until: number;
}

/** Signs and checks tokens, which are JWTs. Web Crypto would cost a run two trips through the thread pool. */
export class Tokens {
  readonly sign: (claims: Claims) => string;
  private readonly verifiers: ((token: string) => unknown)[];

  constructor(keyring: Keyring) {
    this.sign = createSigner({
      key: keyring.current('tokens'),
      algorithm: 'HS256',
      noTimestamp: true,
    });
    this.verifiers = keyring
      .all('tokens')
      .map((key) => createVerifier({ key, algorithms: ['HS256'] }));
  }

  /** Nothing, if no secret of ours signed it. Its expiry is the caller's to check. */
  verify(token: string): Claims | undefined {
    for (const verify of this.verifiers) {
      try {
        return verify(token) as Claims;
      } catch {
        // A former secret may have signed it.
      }
    }
    return undefined;
  }
}
