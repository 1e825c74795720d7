import { describe, expect, it } from '@jest/globals';
import { MemoryStore, Store } from '@runnel/event-log';
import { Keyring, newSecret } from './keyring';
import { Vault } from './vault';

const REF = { tenant: 't', id: 's' };
const runtime = (sealed, provider = 'p') => ({
  values: {
    provider,
    provider_config: { api_key: '[redacted]', nested: { password: '[redacted]' } },
  },
  sealed,
});

async function given() {
  const store = new Store(new MemoryStore());
  const secret = newSecret();
  const vaultOf = (...secrets) =>
    new Vault(new Keyring(secrets[0], secrets.slice(1)), async () => store);
  const vault = vaultOf(secret);
  const seal = await vault.sealerFor(REF);
  await vault.sealerFor({ ...REF, tenant: 'other' });
  return {
    secret,
    vault,
    vaultOf,
    seal,
    sealed: {
      '/api_key': seal('p', '/api_key', 'key'),
      '/nested/password': seal('p', '/nested/password', 1234),
    },
  };
}

describe('a sealed value', () => {
  it('differs each time, and opens where it was sealed', async () => {
    const { vault, seal, sealed } = await given();
    expect(seal('p', '/api_key', 'key')).not.toBe(sealed['/api_key']);
    expect(await vault.open(REF, runtime(sealed))).toEqual({
      api_key: 'key',
      nested: { password: 1234 },
    });
  });

  it('fails clearly when it is changed, or moved to another field, provider, session or tenant', async () => {
    const { vault, sealed } = await given();
    const text = sealed['/api_key'];
    const changed = [
      `${text.slice(0, 9)}${text[9] === 'A' ? 'B' : 'A'}${text.slice(10)}`,
      text.slice(0, -6),
      '',
      sealed['/nested/password'],
    ];
    const attempts = [
      ...changed.map((value) => [REF, runtime({ ...sealed, '/api_key': value })]),
      [REF, runtime(sealed, 'q')],
      [{ ...REF, id: 'another' }, runtime(sealed)],
      [{ ...REF, tenant: 'other' }, runtime(sealed)],
    ];
    for (const args of attempts)
      await expect(vault.open(...args)).rejects.toMatchObject({
        code: 'unsealable',
        message: expect.stringContaining('provider_config/api_key has been changed or moved'),
      });
  });

  it('opens without the old secret after a rotation, and no longer with it', async () => {
    const { secret, vaultOf, sealed } = await given();
    const next = newSecret();
    await expect(vaultOf(next).open(REF, runtime(sealed))).rejects.toThrow(
      'RUNNEL_PREVIOUS_SECRETS',
    );
    expect(await vaultOf(next).rewrap()).toEqual({ rewrapped: 0, unreadable: ['other', 't'] });
    expect(await vaultOf(next, secret).rewrap()).toEqual({ rewrapped: 2, unreadable: [] });
    expect((await vaultOf(next).open(REF, runtime(sealed))).api_key).toBe('key');
    await expect(vaultOf(secret).open(REF, runtime(sealed))).rejects.toThrow(
      'another RUNNEL_SECRET',
    );
  });
});
