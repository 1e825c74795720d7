import { createHmac } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { decrypt, encrypt, NONCE_BYTES } from './cipher';
import { Keyring } from './keyring';

/** Seals what a client carries from one request to the next, so that it can neither read nor forge it. */
@Injectable()
export class ClientState {
  private readonly key: Buffer;
  private readonly keys: Buffer[];
  private readonly nonceKey: Buffer;

  constructor(keyring: Keyring) {
    this.key = keyring.current('client-state');
    this.keys = keyring.all('client-state');
    this.nonceKey = keyring.current('client-state-nonces');
  }

  /** The nonce comes from the text, so that a response reads the same each time. */
  seal(context: string[], value: unknown): string {
    const plain = Buffer.from(JSON.stringify(value));
    const digest = createHmac('sha256', this.nonceKey)
      .update(JSON.stringify(context))
      .update(plain)
      .digest();
    return encrypt(this.key, context, plain, digest.subarray(0, NONCE_BYTES));
  }

  /** Gives nothing for a text that was sealed elsewhere, or in another context. */
  open(context: string[], sealed: string): unknown {
    for (const key of this.keys) {
      const plain = decrypt(key, context, sealed);
      if (plain) return JSON.parse(plain.toString());
    }
    return undefined;
  }
}
