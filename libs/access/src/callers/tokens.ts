import { Injectable } from '@nestjs/common';
import type { Scope } from '@runnel/contracts';
import { createSigner, createVerifier } from 'fast-jwt';
import type { Issued } from '../domain/revocations';
import type { UserGrant } from '../domain/user-fields';
import { Keyring } from '../secrets/keyring';

/** A token is only as good as the key that made it, and holds a user, a run, or neither for the console. */
export interface Claims extends Issued {
  /** Missing in the stream URL of a user whom the application has signed in. */
  key?: string;
  /** Stands in for a missing key. */
  tenant?: string;
  scope: Scope;
  user?: string;
  run?: string;
  /** Set for a token that was made strict. */
  strict?: UserGrant['strict'];
  /** Set for a ticket, which is good only for signing in, once. */
  ticket?: string;
  /** In milliseconds, which the standard `exp` cannot hold. */
  until: number;
}

/** Signs and checks tokens, which are JWTs. Web Crypto would cost a run two trips through the thread pool. */
@Injectable()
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

  /** Gives the claims of a token that one of our secrets signed. The caller checks the expiry. */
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
