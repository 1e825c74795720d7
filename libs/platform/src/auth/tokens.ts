import { RunnelError, type Scope } from '@runnel/contracts';
import { errors, jwtVerify, SignJWT, type CryptoKey } from 'jose';
import type { Keyring } from '../secrets/keyring';

/** A token is only as good as the key that made it, and holds a user, a run, or neither for the console. */
export interface Claims {
  key: string;
  scope: Scope;
  user?: string;
  run?: string;
  /** It is good for nothing but signing in, once. */
  ticket?: string;
  /** In seconds, with a fraction. */
  exp: number;
}

const HMAC = { name: 'HMAC', hash: 'SHA-256' };

/** Signs and checks user tokens and stream tokens, which are JWTs. */
export class Tokens {
  private constructor(private readonly keys: [CryptoKey, ...CryptoKey[]]) {}

  static async from(keyring: Keyring): Promise<Tokens> {
    const keys = keyring
      .all('tokens')
      .map((raw) =>
        crypto.subtle.importKey('raw', new Uint8Array(raw), HMAC, false, ['sign', 'verify']),
      );
    return new Tokens((await Promise.all(keys)) as [CryptoKey]);
  }

  sign(claims: Claims): Promise<string> {
    return new SignJWT({ ...claims }).setProtectedHeader({ alg: 'HS256' }).sign(this.keys[0]);
  }

  async verify(token: string): Promise<Claims | undefined> {
    for (const key of this.keys) {
      try {
        const { payload } = await jwtVerify<Claims>(token, key, { algorithms: ['HS256'] });
        // jose compares whole seconds.
        if (payload.exp * 1000 > Date.now()) return payload;
      } catch (error) {
        if (!(error instanceof errors.JWTExpired)) continue;
      }
      throw new RunnelError('unauthenticated', 'The token has expired. Get a new one.');
    }
    return undefined;
  }
}
