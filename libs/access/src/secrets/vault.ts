import { randomBytes } from 'node:crypto';
import { RunnelError, type JsonObject, type Ref, type Runtime } from '@runnel/contracts';
import type { Store } from '@runnel/event-log';
import { mapSecrets } from '@runnel/json';
import { LRUCache } from 'lru-cache';
import { decrypt, encrypt } from './cipher';
import type { Keyring } from './keyring';

type Sealer = (provider: string, pointer: string, secret: unknown) => string;

/** A session's runtime, as far as its secrets go. */
interface SealedConfig {
  values: Pick<Runtime, 'provider' | 'provider_config'>;
  sealed: Record<string, string>;
}

/** Seals a session's credentials under its tenant's data key, which the instance's secret wraps. */
export class Vault {
  private readonly dataKeys = new LRUCache<string, Buffer>({ max: 10_000 });

  constructor(
    private readonly keyring: Keyring,
    private readonly store: () => Promise<Store>,
  ) {}

  async sealerFor({ tenant, id }: Ref): Promise<Sealer> {
    const key = await this.dataKey(tenant, true);
    return (provider, pointer, secret) =>
      encrypt(key, [tenant, id, provider, pointer], Buffer.from(JSON.stringify(secret)));
  }

  /** A session's `provider_config` with its secrets in place. */
  async open({ tenant, id }: Ref, { values, sealed }: SealedConfig): Promise<JsonObject> {
    const key = Object.keys(sealed).length > 0 ? await this.dataKey(tenant, false) : undefined;
    return mapSecrets(values.provider_config ?? {}, (_redacted, pointer) => {
      const plain =
        key && decrypt(key, [tenant, id, values.provider ?? '', pointer], sealed[pointer] ?? '');
      if (plain) return JSON.parse(plain.toString());
      throw new RunnelError(
        'unsealable',
        `The sealed value of provider_config${pointer} has been changed or moved. Set it again.`,
      );
    }) as JsonObject;
  }

  /** Seals a secret of the tenant's own, which opens only under the same name. */
  async sealNamed(tenant: string, name: string, secret: string): Promise<string> {
    return encrypt(await this.dataKey(tenant, true), [tenant, name], Buffer.from(secret));
  }

  async openNamed(tenant: string, name: string, sealed: string): Promise<string> {
    const plain = decrypt(await this.dataKey(tenant, false), [tenant, name], sealed);
    if (plain) return plain.toString();
    throw new RunnelError('unsealable', `The secret of ${name} has been changed or moved.`);
  }

  /** Wraps every data key under the current secret, after which the former ones can go. */
  async rewrap(): Promise<{ rewrapped: number; unreadable: string[] }> {
    const store = await this.store();
    const outcome = { rewrapped: 0, unreadable: [] as string[] };
    for (const tenant of await store.scan('')) {
      const changed = await store.update(tenant, (wrapped) => {
        const found = wrapped && this.unwrap(tenant, wrapped);
        if (!found) outcome.unreadable.push(tenant);
        return found && !found.isCurrent ? this.wrap(tenant, found.key) : undefined;
      });
      if (changed) outcome.rewrapped += 1;
    }
    await store.flush();
    return outcome;
  }

  private async dataKey(tenant: string, create: boolean): Promise<Buffer> {
    const known = this.dataKeys.get(tenant);
    if (known) return known;
    const store = await this.store();
    if (create && (await store.putIfAbsent(tenant, this.wrap(tenant, randomBytes(32)))))
      await store.flush();
    const wrapped = await store.get(tenant);
    const key = wrapped && this.unwrap(tenant, wrapped)?.key;
    if (!key) {
      const why = wrapped
        ? 'was wrapped under another RUNNEL_SECRET; the operator must add that to RUNNEL_PREVIOUS_SECRETS'
        : 'is missing from the "keys" store';
      throw new RunnelError('unsealable', `The tenant's data key ${why}.`);
    }
    this.dataKeys.set(tenant, key);
    return key;
  }

  private wrap(tenant: string, key: Buffer): Buffer {
    return Buffer.from(encrypt(this.keyring.current('data-keys'), [tenant], key));
  }

  private unwrap(
    tenant: string,
    wrapped: Uint8Array,
  ): { key: Buffer; isCurrent: boolean } | undefined {
    for (const [age, wrapping] of this.keyring.all('data-keys').entries()) {
      const key = decrypt(wrapping, [tenant], Buffer.from(wrapped).toString());
      if (key) return { key, isCurrent: age === 0 };
    }
    return undefined;
  }
}
