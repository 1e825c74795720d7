import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { lstat, readdir, readlink } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Config } from '@runnel/contracts';

/** `content` is a file's hash or a link's target. For what is not scanned, it is what a move leaves the same. */
export interface Entry {
  kind: 'file' | 'link' | 'folder' | 'unscanned';
  mode: number;
  content: string;
}

/** By path, parents first. A path is held as Latin-1, one character a byte, as it need not be UTF-8. */
export type Manifest = Map<string, Entry>;

export function onDisk(folder: string, path: string): Buffer {
  return Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(path, 'latin1')]);
}

export function readable(path: string): string {
  return Buffer.from(path, 'latin1').toString();
}

/** Everything but `.git` and the ignored folders. What git ignores counts too, since a run can change it. */
export async function scan(
  folder: string,
  { ignore, max_files, max_bytes }: Config['workspaces'],
): Promise<Manifest> {
  const manifest: Manifest = new Map();
  const folders = [''];
  let bytes = 0;
  for (const above of folders) {
    for (const name of await readdir(onDisk(folder, above), { encoding: 'latin1' })) {
      const path = above + name;
      const file = onDisk(folder, above + name);
      const stats = await lstat(file);
      if (name.toLowerCase() === '.git' || ignore.includes(readable(name))) {
        manifest.set(path, {
          kind: 'unscanned',
          mode: 0,
          content: `${stats.ino}-${stats.birthtimeMs}`,
        });
        continue;
      }
      bytes += stats.size;
      if (manifest.size >= max_files || bytes > max_bytes) {
        throw new Error('it is over workspaces.max_files or workspaces.max_bytes');
      }
      const mode = stats.mode & 0o7777;
      if (stats.isFile()) manifest.set(path, { kind: 'file', mode, content: await hashOf(file) });
      else if (stats.isSymbolicLink())
        manifest.set(path, { kind: 'link', mode, content: await readlink(file, 'latin1') });
      else if (stats.isDirectory()) {
        manifest.set(path, { kind: 'folder', mode, content: '' });
        folders.push(`${path}/`);
      }
    }
  }
  return manifest;
}

async function hashOf(file: Buffer): Promise<string> {
  const hash = createHash('sha256');
  await pipeline(createReadStream(file), hash);
  return hash.digest('base64url');
}

export function isStored({ kind }: Entry): boolean {
  return kind === 'file' || kind === 'link';
}

export function isSame(a: Entry | undefined, b: Entry | undefined): boolean {
  return a?.kind === b?.kind && a?.content === b?.content && a?.mode === b?.mode;
}

/** The files and links that differ, sorted. */
export function changedPaths(before: Manifest, after: Manifest): string[] {
  const asFile = (entry: Entry | undefined): Entry | undefined =>
    entry && isStored(entry) ? entry : undefined;
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((path) => !isSame(asFile(before.get(path)), asFile(after.get(path))))
    .sort();
}
