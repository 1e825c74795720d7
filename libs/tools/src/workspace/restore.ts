import { existsSync } from 'node:fs';
import { chmod, mkdir, rename, rm } from 'node:fs/promises';
import { isSame, isStored, onDisk, type Manifest } from './manifest';
import type { ShadowRepository } from './shadow-repository';

/** Makes a workspace as `before` has it, touching only what differs. It can be repeated after a crash. */
export async function restore(
  folder: string,
  now: Manifest,
  before: Manifest,
  shadow: ShadowRepository,
  tree: string,
): Promise<void> {
  // No file is removed before the snapshot is known to be restorable.
  const checkOut = await shadow.prepareCheckOut(tree);
  const unscanned = [...before].filter(([, { kind }]) => kind === 'unscanned');
  const homes = new Map(unscanned.map(([path, { content }]) => [content, path]));
  for (const [path, { kind, content }] of now) {
    const hasMoved = kind === 'unscanned' && (homes.get(content) ?? path) !== path;
    if (hasMoved) await rename(onDisk(folder, path), shadow.shelf(content));
  }
  // No snapshot holds these, so a new one is kept if it may be the only copy of one that has gone.
  const isAnyGone = unscanned.some(
    ([path, { content }]) => !now.has(path) && !existsSync(shadow.shelf(content)),
  );

  // Children first, so that nothing is removed through a path that has become a link.
  for (const [path, entry] of [...now].reverse()) {
    const old = before.get(path);
    const stays =
      entry.kind === 'unscanned'
        ? old !== undefined || isAnyGone
        : old?.kind === entry.kind && old.content === entry.content;
    if (!stays) await rm(onDisk(folder, path), { recursive: true, force: true });
  }

  const differing = [...before].filter(
    ([path, entry]) => entry.kind !== 'unscanned' && !isSame(entry, now.get(path)),
  );
  for (const [path, { kind }] of differing)
    if (kind === 'folder') await mkdir(onDisk(folder, path), { recursive: true });
  await checkOut(differing.filter(([, entry]) => isStored(entry)).map(([path]) => path));
  for (const [identity, path] of homes) {
    if (!existsSync(shadow.shelf(identity))) continue;
    await rm(onDisk(folder, path), { recursive: true, force: true });
    await rename(shadow.shelf(identity), onDisk(folder, path));
  }
  // Git keeps only whether a file is executable.
  for (const [path, { kind, mode }] of differing.reverse())
    if (kind !== 'link') await chmod(onDisk(folder, path), mode);
}
