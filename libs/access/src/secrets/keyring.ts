import { hkdfSync, randomBytes } from 'node:crypto';
import { requireSecret, type Environment } from '@runnel/host';

export type Purpose =
  'tokens' | 'data-keys' | 'consumers' | 'audit' | 'client-state' | 'client-state-nonces';

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** One key for each purpose, derived from the instance's secret and from those before it. */
export class Keyring {
  constructor(
    private readonly secret: string,
    private readonly previous: readonly string[] = [],
  ) {}

  static fromEnvironment(env: Environment): Keyring {
    return new Keyring(
      requireSecret(env),
      env.RUNNEL_PREVIOUS_SECRETS?.split(/[\s,]+/).filter(Boolean),
    );
  }

  get isRotating(): boolean {
    return this.previous.length > 0;
  }

  current(purpose: Purpose): Buffer {
    return derive(this.secret, purpose);
  }

  /** The current key first. */
  all(purpose: Purpose): Buffer[] {
    return [this.secret, ...this.previous].map((secret) => derive(secret, purpose));
  }
}

function derive(secret: string, purpose: Purpose): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, 'runnel', purpose, 32));
}
