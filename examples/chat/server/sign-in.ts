import { exportSPKI, generateKeyPair, SignJWT } from 'jose';

// This stands in for Auth0, Clerk or your own sign-in, and asks for no password.
// With a real provider, delete this file and give Runnel the provider's `jwks_url`.

const { publicKey, privateKey } = await generateKeyPair('ES256');

export const identityProvider = {
  issuer: 'chat-example',
  audience: 'runnel',
  tenant: 'default',
  public_key: await exportSPKI(publicKey),
};

export function tokenFor(name: unknown): Promise<string> {
  if (typeof name !== 'string' || !/^\p{L}[\p{L}\d -]{0,39}$/u.test(name))
    throw new Error('A name has up to 40 letters, digits, spaces or hyphens.');
  return new SignJWT({ iss: identityProvider.issuer, aud: identityProvider.audience, sub: name })
    .setProtectedHeader({ alg: 'ES256' })
    .setIssuedAt()
    .setExpirationTime('12h')
    .sign(privateKey);
}
