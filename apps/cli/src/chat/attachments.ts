import { basename } from 'node:path';
import type { Client, InputMessage } from '@runnel/client';
import { messageOf, StartupError } from '@runnel/contracts';
import { readNamedFile } from '../input';

/** Gives `use` a message with these files. A session keeps its own copies, so the uploads are then removed. */
export async function withFiles<Result>(
  client: Client,
  text: string,
  paths: string[],
  use: (input: string | InputMessage[]) => Promise<Result>,
): Promise<Result> {
  const ids: string[] = [];
  try {
    for (const path of paths) ids.push(await upload(client, path));
    const files = ids.map((file_id) => ({ type: 'file', file_id }) as const);
    return await use(
      files.length === 0 ? text : [{ role: 'user', content: [{ type: 'text', text }, ...files] }],
    );
  } finally {
    await Promise.allSettled(ids.map((file_id) => client.deleteFile({ file_id })));
  }
}

async function upload(client: Client, path: string): Promise<string> {
  const data = (await readNamedFile(path)).toString('base64');
  if (data === '') throw new StartupError(`cannot attach ${path}: it is empty`);
  try {
    return (await client.uploadFile({ filename: basename(path), data })).id;
  } catch (error) {
    throw new StartupError(`cannot attach ${path}: ${messageOf(error)}`);
  }
}
