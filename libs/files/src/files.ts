import { hash, randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { asAccessDenied, type Caller } from '@runnel/access';
import { RunnelError, type FileView } from '@runnel/contracts';
import { JsonValues, type Store } from '@runnel/event-log';
import { Stores } from '@runnel/host';

/** Bytes that have reached the store, and are nobody's yet. */
export interface Received {
  id: string;
  bytes: number;
  /** The first of them. */
  head: Buffer;
}

/** An upload never takes more memory than this, and the store keeps a value of this size in one message. */
const CHUNK_BYTES = 256 * 1024;
/** No request lasts this long, so an older upload that is still unfinished was cut off by a crash. */
const ABANDONED_MS = 3_600_000;

const ID = /^file-[\w-]{24}$/;

const viewKey = (tenant: string, id: string): string => `files/${tenant}/${id}`;
const chunksOf = (tenant: string, id: string): string => `chunks/${tenant}/${id}/`;
const pendingKey = (tenant: string, id: string): string => `pending/${tenant}/${id}`;
const usersFolder = (tenant: string, userId: string): string =>
  `users/${tenant}/${hash('sha256', userId, 'base64url')}/`;

/** Uploads, in the `files` store. Each belongs to a tenant, and may belong to one of its users. */
@Injectable()
export class Files {
  private sweptAt = -Infinity;

  constructor(private readonly stores: Stores) {}

  /** Writes the bytes as they come. They are removed again unless `keep` follows. */
  async receive(
    tenant: string,
    source: AsyncIterable<Buffer> | Iterable<Buffer>,
    maxBytes: number,
  ): Promise<Received> {
    const store = await this.store();
    void this.sweep().catch(() => undefined);
    const received: Received = {
      id: `file-${randomBytes(18).toString('base64url')}`,
      bytes: 0,
      head: Buffer.alloc(0),
    };
    await new JsonValues<number>(store).update(pendingKey(tenant, received.id), () => Date.now());
    let count = 0;
    const write = async (chunk: Buffer): Promise<void> => {
      if (count === 0) received.head = Buffer.from(chunk);
      await store.put(`${chunksOf(tenant, received.id)}${count++}`, chunk);
    };
    try {
      let rest: Buffer = Buffer.alloc(0);
      for await (const piece of source) {
        received.bytes += piece.length;
        if (received.bytes > maxBytes)
          throw new RunnelError(
            'payload_too_large',
            `The file is over limits.file_bytes (${maxBytes}). Send a smaller one.`,
          );
        for (
          rest = Buffer.concat([rest, piece]);
          rest.length >= CHUNK_BYTES;
          rest = rest.subarray(CHUNK_BYTES)
        )
          await write(rest.subarray(0, CHUNK_BYTES));
      }
      if (rest.length > 0) await write(rest);
      return received;
    } catch (error) {
      await this.discard(tenant, received.id).catch(() => undefined);
      throw error;
    }
  }

  async keep(tenant: string, view: FileView): Promise<void> {
    const store = await this.store();
    if (view.user_id !== null)
      await store.put(usersFolder(tenant, view.user_id) + view.id, Buffer.of(1));
    await new JsonValues<FileView>(store).update(viewKey(tenant, view.id), () => view);
    await store.delete(pendingKey(tenant, view.id));
    await store.flush();
  }

  /** Removes what was received and never kept. */
  async discard(tenant: string, id: string): Promise<void> {
    const store = await this.store();
    if (!(await store.get(viewKey(tenant, id))))
      for (const key of await store.scan(chunksOf(tenant, id))) await store.delete(key);
    await store.delete(pendingKey(tenant, id));
  }

  /** Another user's file is answered as a missing one. */
  async get({ tenant, userId }: Caller, id: string): Promise<FileView> {
    const view = ID.test(id)
      ? await new JsonValues<FileView>(await this.store()).get(viewKey(tenant.id, id))
      : undefined;
    if (!view) throw fileNotFound(id);
    if (userId !== undefined && view.user_id !== userId) throw asAccessDenied(fileNotFound(id));
    return view;
  }

  async read(
    caller: Caller,
    id: string,
    maxBytes = Infinity,
  ): Promise<{ view: FileView; bytes: Buffer }> {
    const view = await this.get(caller, id);
    if (view.bytes > maxBytes)
      throw new RunnelError(
        'payload_too_large',
        'The uploads that the request names are over limits.file_bytes together. Name fewer.',
      );
    const store = await this.store();
    const chunks: Uint8Array[] = [];
    while (chunks.length * CHUNK_BYTES < view.bytes) {
      const chunk = await store.get(`${chunksOf(caller.tenant.id, id)}${chunks.length}`);
      if (!chunk) throw fileNotFound(id);
      chunks.push(chunk);
    }
    return { view, bytes: Buffer.concat(chunks) };
  }

  /** The bytes go first, so that a retry still finds the file and finishes what was cut off. */
  async remove(tenant: string, id: string, userId: string | null): Promise<void> {
    const store = await this.store();
    for (const key of await store.scan(chunksOf(tenant, id))) await store.delete(key);
    await store.delete(viewKey(tenant, id));
    if (userId !== null) await store.delete(usersFolder(tenant, userId) + id);
    await store.flush();
  }

  async idsOf(tenant: string, userId: string): Promise<string[]> {
    const folder = usersFolder(tenant, userId);
    return (await (await this.store()).scan(folder)).map((key) => key.slice(folder.length));
  }

  private async sweep(): Promise<void> {
    if (performance.now() - this.sweptAt < ABANDONED_MS) return;
    this.sweptAt = performance.now();
    const store = await this.store();
    for (const key of await store.scan('pending/')) {
      const [, tenant = '', id = ''] = key.split('/');
      if (Date.now() - ((await new JsonValues<number>(store).get(key)) ?? Infinity) > ABANDONED_MS)
        await this.discard(tenant, id);
    }
  }

  private store(): Promise<Store> {
    return this.stores.get('files');
  }
}

function fileNotFound(id: string): RunnelError {
  return new RunnelError('file_not_found', `There is no file ${JSON.stringify(id.slice(0, 128))}.`);
}
