import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { StorageType } from '@nats-io/jetstream';
import { Kvm, KvWatchInclude, type KV, type KvEntry } from '@nats-io/kv';
import { Objm, setSha256Backend, type ObjectStore } from '@nats-io/obj';
import { subjectToken, type StoreBackend } from '@runnel/contracts';
import { NotSent } from '../broker/append-window';
import type { Broker } from '../broker/broker';
import { duringStartup } from '../broker/streams';
import { logUnavailable, oldLeaderAnswered } from '../broker/unavailable';
import { isConflict } from '../broker/write-errors';
import { KeyedQueue } from '../keyed-queue';
import { Bucket } from './bucket';
import type { Change } from './store';

/** An entry's first byte says whether the value follows, or the name of an object that holds it. */
const INLINE = 0;
const SPILLED = 1;
const MAX_INLINE_BYTES = 256 * 1024;
const MAX_ATTEMPTS = 100;
const MAX_READS = 3;

// The client's default is written in JavaScript, and takes a tenth of a second for a large value.
setSha256Backend('native');

// Each step of a path is a subject token. It starts with a letter, since it may not be empty.
const encodeKey = (key: string): string =>
  key
    .split('/')
    .map((step) => `k${subjectToken(step).replaceAll('~', '=')}`)
    .join('.');
const decodeKey = (encoded: string): string =>
  encoded
    .split('.')
    .map((token) => decodeURIComponent(token.slice(1).replaceAll('=', '%')))
    .join('/');

/** A key-value bucket, with large values in an object store beside it. */
export class JetStreamStore implements StoreBackend {
  private readonly writes = new KeyedQueue();
  private readonly bucket: Bucket;
  private stopRemaking: (() => void) | undefined;

  private constructor(
    private readonly broker: Broker,
    name: string,
    private readonly kv: KV,
    private readonly objects: ObjectStore,
    private readonly inMemory: boolean,
  ) {
    this.bucket = new Bucket(broker, name, kv);
  }

  static async open(
    broker: Broker,
    domain: string,
    options: { storage: 'file' | 'memory'; replicas: number },
  ): Promise<JetStreamStore> {
    const inMemory = options.storage === 'memory';
    // A stream cannot change its storage, so each kind has its own bucket.
    const bucket = `runnel-${domain}${inMemory ? '-memory' : ''}`;
    const storage = inMemory ? StorageType.Memory : StorageType.File;
    const shared = { storage, replicas: options.replicas };
    const create = (): Promise<[KV, ObjectStore]> =>
      duringStartup(`the store ${bucket}`, async () => [
        // Without direct gets every read goes to the leader, and none is stale.
        await new Kvm(broker.js).create(bucket, { ...shared, allow_direct: false }),
        await new Objm(broker.js).create(bucket, shared),
      ]);
    const store = new JetStreamStore(broker, bucket, ...(await create()), inMemory);
    // A single server forgets a bucket in memory when it restarts.
    if (inMemory)
      store.stopRemaking = broker.onReconnect(() => void create().catch(() => undefined));
    return store;
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (await this.read(key)).value;
  }

  update(key: string, change: Change): Promise<boolean> {
    return this.writes.run(key, async () => {
      for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
        const { entry, value: old } = await this.read(key);
        const value = change(old);
        if (!value) return false;
        if (!this.inMemory) this.broker.room.take(value.length);
        const stored = await this.spill(value);
        try {
          await this.bucket.put(encodeKey(key), stored, entry?.revision ?? 0);
          await this.dropObject(entry?.value);
          return true;
        } catch (error) {
          if (error instanceof NotSent) await this.dropObject(stored).catch(() => undefined);
          if (!isConflict(error)) throw this.broker.room.failure(error);
          await this.dropObject(stored);
          await sleep(Math.random() * attempt);
        }
      }
      throw logUnavailable();
    });
  }

  delete(key: string): Promise<void> {
    return this.writes.run(key, () =>
      this.broker.ask(async () => {
        const entry = await this.bucket.get(encodeKey(key));
        if (entry?.operation !== 'PUT') return;
        await this.bucket.purge(encodeKey(key));
        await this.dropObject(entry.value);
      }),
    );
  }

  async scan(prefix: string): Promise<string[]> {
    const folder = prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')));
    const filter = folder ? `${encodeKey(folder)}.>` : '>';
    const keys = await this.broker.ask(() => this.bucket.keys(filter));
    return keys
      .map(decodeKey)
      .filter((key) => key.startsWith(prefix))
      .sort();
  }

  async watch(listener: (key: string) => void): Promise<() => void> {
    const changes = await this.broker.ask(() =>
      this.kv.watch({ include: KvWatchInclude.UpdatesOnly, headers_only: true }),
    );
    const listen = async (): Promise<void> => {
      for await (const { key } of changes) listener(decodeKey(key));
    };
    // Listening fails only when the connection is closed for good.
    listen().catch(() => undefined);
    return () => {
      changes.stop();
    };
  }

  /** Every write has already waited for the server's acknowledgement. */
  flush(): Promise<void> {
    return this.writes.idle();
  }

  close(): Promise<void> {
    this.stopRemaking?.();
    return this.flush();
  }

  private read(key: string): Promise<{ entry: KvEntry | null; value?: Uint8Array }> {
    return this.broker.ask(async () => {
      for (let attempt = 1; ; attempt++) {
        const entry = await this.bucket.get(encodeKey(key));
        if (entry?.operation !== 'PUT') return { entry };
        if (entry.value[0] === INLINE) return { entry, value: entry.value.slice(1) };
        // An overwrite may have removed the object since the entry was read.
        const value = await this.broker.gates.object(() =>
          this.objects.getBlob(objectName(entry.value)),
        );
        if (value) return { entry, value };
        if (attempt < MAX_READS) continue;
        if (
          this.broker.mayHaveOldLeader &&
          (await this.bucket.holdsObject(objectName(entry.value)))
        )
          throw oldLeaderAnswered();
        // Asking again would never bring it back, and would hold up whoever reads the log in order.
        return { entry };
      }
    });
  }

  private async spill(value: Uint8Array): Promise<Uint8Array> {
    if (value.length <= MAX_INLINE_BYTES) return Buffer.concat([Buffer.of(INLINE), value]);
    const name = randomUUID();
    await this.objects.putBlob({ name }, value).catch((error: unknown) => {
      throw this.broker.room.failure(error);
    });
    return Buffer.concat([Buffer.of(SPILLED), Buffer.from(name)]);
  }

  private async dropObject(stored: Uint8Array | undefined): Promise<void> {
    const name = stored && spilledTo(stored);
    if (name && (await this.objects.info(name))) await this.objects.delete(name);
  }
}

/** The name of the object that holds an entry's value, if one does. */
export function spilledTo(stored: Uint8Array): string | undefined {
  return stored[0] === SPILLED ? objectName(stored) : undefined;
}

function objectName(stored: Uint8Array): string {
  return Buffer.from(stored.subarray(1)).toString();
}
