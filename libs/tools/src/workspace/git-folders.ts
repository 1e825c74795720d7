import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Config } from '@runnel/contracts';

/** Each `.git` in a workspace, those of nested repositories too. Ignored folders are not entered. */
export async function gitFoldersIn(
  folder: string,
  { ignore, max_files }: Config['workspaces'],
): Promise<string[]> {
  const found: string[] = [];
  const folders: string[] = [folder];
  for (const above of folders) {
    for (const entry of await readdir(above, { withFileTypes: true }).catch(() => [])) {
      if (entry.isSymbolicLink() || ignore.includes(entry.name)) continue;
      if (entry.name === '.git') found.push(join(above, entry.name));
      else if (entry.isDirectory()) folders.push(join(above, entry.name));
    }
    if (folders.length > max_files) throw new Error('The workspace is over workspaces.max_files.');
  }
  return found;
}
