import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { StorageType } from '@nats-io/jetstream';
import { Kvm, KvWatchInclude, type KV, type KvEntry } from '@nats-io/kv';
import { Objm, setSha256Backend, type ObjectInfo, type ObjectStore } from '@nats-io/obj';
import { subjectToken, type StoreBackend } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { countSubjects, deliveredOf, fromLeader } from '../broker/leader-reads';
import { duringStartup } from '../broker/streams';
import { logUnavailable, oldLeaderAnswered } from '../broker/unavailable';
import { isConflict } from '../broker/write-errors';
import { KeyedQueue } from '../keyed-queue';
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
  private stopRemaking: (() => void) | undefined;

  private constructor(
    private readonly broker: Broker,
    private readonly bucket: string,
    private readonly kv: KV,
    private readonly objects: ObjectStore,
    private readonly inMemory: boolean,
  ) {}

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
          await this.kv.put(encodeKey(key), stored, { previousSeq: entry?.revision ?? 0 });
          await this.dropObject(entry?.value);
          return true;
        } catch (error) {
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
        const entry = await this.entryOf(key);
        if (entry?.operation !== 'PUT') return;
        await this.kv.purge(encodeKey(key));
        await this.dropObject(entry.value);
      }),
    );
  }

  async scan(prefix: string): Promise<string[]> {
    const folder = prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')));
    const filter = folder ? `${encodeKey(folder)}.>` : '>';
    // A listing leaves a consumer on the server for minutes, and most erased sessions have nothing to list.
    if (!(await this.holds(filter))) return [];
    return this.broker.ask(async () => {
      const keys = this.broker.mayHaveOldLeader
        ? await this.checkedKeys(filter)
        : await Array.fromAsync(await this.kv.keys(filter));
      return keys
        .map(decodeKey)
        .filter((key) => key.startsWith(prefix))
        .sort();
    });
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
        const entry = await this.entryOf(key);
        if (entry?.operation !== 'PUT') return { entry };
        if (entry.value[0] === INLINE) return { entry, value: entry.value.slice(1) };
        // An overwrite may have removed the object since the entry was read.
        const value = await this.broker.gates.object(() =>
          this.objects.getBlob(objectName(entry.value)),
        );
        if (value) return { entry, value };
        if (attempt < MAX_READS) continue;
        if (this.broker.mayHaveOldLeader && (await this.holdsObject(objectName(entry.value))))
          throw oldLeaderAnswered();
        // Asking again would never bring it back, and would hold up whoever reads the log in order.
        return { entry };
      }
    });
  }

  private async holds(filter: string): Promise<boolean> {
    const first = { seq: 1, next_by_subj: `$KV.${this.bucket}.${filter}` };
    return (await fromLeader(this.broker, first, `KV_${this.bucket}`)) !== undefined;
  }

  private async holdsObject(name: string): Promise<boolean> {
    const last_by_subj = `$O.${this.bucket}.M.${Buffer.from(name).toString('base64url')}`;
    const message = await fromLeader(this.broker, { last_by_subj }, `OBJ_${this.bucket}`);
    return message !== undefined && !(JSON.parse(deliveredOf(message).json) as ObjectInfo).deleted;
  }

  private async entryOf(key: string): Promise<KvEntry | null> {
    const { broker } = this;
    const isInDoubt = broker.mayHaveOldLeader;
    const get = (): Promise<KvEntry | null> =>
      broker.gates.message(() => this.kv.get(encodeKey(key)));
    const first = await get();
    if (first || !isInDoubt || !(await this.holds(encodeKey(key)))) return first;
    const second = await get();
    if (!second) throw oldLeaderAnswered();
    return second;
  }

  /** A listing comes from any server's copy. A deleted key leaves a marker, so a whole one has an entry for each subject. */
  private async checkedKeys(filter: string): Promise<string[]> {
    const { broker, bucket } = this;
    let missing = await countSubjects(broker, `KV_${bucket}`, `$KV.${bucket}.${filter}`);
    const keys = new Set<string>();
    // The client takes this option, though its types leave it out.
    const options = { key: filter, headers_only: true };
    for await (const entry of await this.kv.history(options)) {
      missing -= 1;
      if (entry.operation === 'PUT') keys.add(entry.key);
      else keys.delete(entry.key);
    }
    if (missing > 0) throw oldLeaderAnswered();
    return [...keys];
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
