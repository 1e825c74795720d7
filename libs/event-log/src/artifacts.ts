import { hash } from 'node:crypto';
import { ownedId, ownerOf, RunnelError, subjectToken, type Ref } from '@runnel/contracts';
import type { Store } from './stores/store';

/** A value over this size is kept out of the log, which holds a reference to it. */
export const MAX_INLINE_BYTES = 256 * 1024;

export interface Artifact {
  mediaType: string;
  bytes: Buffer;
}

export function artifactNotFound(ref: string): RunnelError {
  return new RunnelError('artifact_not_found', `There is no artifact ${JSON.stringify(ref)}.`);
}

/** Large values. A reference names its session and its content, so a retry stores nothing new. */
export class Artifacts {
  constructor(private readonly store: () => Promise<Store>) {}

  async put(owner: Ref, { mediaType, bytes }: Artifact): Promise<string> {
    const value = Buffer.concat([Buffer.from(`${mediaType}\n`), bytes]);
    const ref = ownedId('art', hash('sha256', value, 'base64url'), owner.id);
    const store = await this.store();
    await store.putIfAbsent(keyOf(owner, ref), value);
    // The event that refers to it must not outlive it.
    await store.flush();
    return ref;
  }

  /** For a value that no event refers to. It is erased with its session, and no reference leads to it. */
  async putNamed(owner: Ref, name: string, bytes: Buffer): Promise<void> {
    await (await this.store()).put(`${folderOf(owner)}named/${name}`, bytes);
  }

  async getNamed(owner: Ref, name: string): Promise<Uint8Array | undefined> {
    return (await this.store()).get(`${folderOf(owner)}named/${name}`);
  }

  async remove(owner: Ref, refs: Iterable<string>): Promise<void> {
    const store = await this.store();
    for (const ref of refs) await store.delete(keyOf(owner, ref));
    await store.flush();
  }

  async removeAll(owner: Ref): Promise<void> {
    const store = await this.store();
    for (const key of await store.scan(folderOf(owner))) await store.delete(key);
    await store.flush();
  }

  async get(tenant: string, ref: string): Promise<Artifact> {
    const id = ownerOf('art', ref);
    const stored = id && (await (await this.store()).get(keyOf({ tenant, id }, ref)));
    if (!stored) throw artifactNotFound(ref);
    const value = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
    const end = value.indexOf('\n');
    return { mediaType: value.toString('utf8', 0, end), bytes: value.subarray(end + 1) };
  }
}

function folderOf({ tenant, id }: Ref): string {
  return `${tenant}/${hash('sha256', subjectToken(id), 'base64url')}/`;
}

function keyOf(owner: Ref, ref: string): string {
  return folderOf(owner) + ref.slice(0, 20);
}
