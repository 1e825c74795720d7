import { createPrivateKey, createPublicKey, sign, verify } from 'node:crypto';
import type { Keyring } from '@runnel/access';
import { signedText, type Seal, type Signer } from './domain/chain';

/** What comes before a raw Ed25519 seed in PKCS #8. */
const SEED_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

export function auditSigner(keyring: Keyring): Signer {
  const key = createPrivateKey({
    key: Buffer.concat([SEED_PREFIX, keyring.current('audit')]),
    format: 'der',
    type: 'pkcs8',
  });
  return {
    publicKey: createPublicKey(key).export({ format: 'jwk' }).x ?? '',
    sign: (message) => sign(null, Buffer.from(message), key).toString('base64url'),
  };
}

/** A seal carries its public key, so it can be checked after any number of rotations. */
export function isSigned(tenant: string, seal: Seal): boolean {
  try {
    const key = createPublicKey({
      key: { kty: 'OKP', crv: 'Ed25519', x: seal.public_key },
      format: 'jwk',
    });
    return verify(
      null,
      Buffer.from(signedText(tenant, seal)),
      key,
      Buffer.from(seal.signature, 'base64url'),
    );
  } catch {
    return false;
  }
}
