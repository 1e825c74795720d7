import { chmod, mkdir, rm } from 'node:fs/promises';
import { isSame, onDisk, type Manifest } from './manifest';
import type { ShadowRepository } from './shadow-repository';

/** Makes a workspace as `before` has it, touching only what differs. It can be repeated after a crash. */
export async function restore(
  folder: string,
  now: Manifest,
  before: Manifest,
  shadow: ShadowRepository,
  tree: string,
): Promise<void> {
  // Children first, so that nothing is removed through a path that has become a link.
  for (const [path, entry] of [...now].reverse()) {
    const old = before.get(path);
    const stays = old?.kind === entry.kind && old.content === entry.content;
    if (!stays) await rm(onDisk(folder, path), { recursive: true, force: true });
  }
  const differing = [...before].filter(([path, entry]) => !isSame(entry, now.get(path)));
  for (const [path, { kind }] of differing)
    if (kind === 'folder') await mkdir(onDisk(folder, path), { recursive: true });
  await shadow.checkOut(
    tree,
    differing.filter(([, { kind }]) => kind !== 'folder').map(([path]) => path),
  );
  // Git keeps only whether a file is executable.
  for (const [path, { kind, mode }] of differing.reverse())
    if (kind !== 'link') await chmod(onDisk(folder, path), mode);
}
