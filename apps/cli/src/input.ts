import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { messageOf, StartupError } from '@runnel/contracts';
import { decodeText } from '@runnel/host';
import { note } from './output';

/** More than a request can hold under any sensible limit. */
const MAX_BYTES = 64 * 1024 * 1024;
/** A script may pass on a pipe that nobody writes to or closes. */
const FIRST_BYTE_MS = 2000;

async function readAll(stream: Readable, name: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > MAX_BYTES) throw new Error('it is over 64 MiB');
      chunks.push(chunk);
    }
  } catch (error) {
    throw new StartupError(`cannot read ${name}: ${messageOf(error)}`);
  }
  return Buffer.concat(chunks);
}

export function readNamedFile(path: string): Promise<Buffer> {
  return readAll(createReadStream(path), path);
}

/** What was piped in. Unless it is `expected`, it has to begin soon. */
export async function readPiped(expected: boolean): Promise<string> {
  const { stdin } = process;
  if (!expected) {
    if (stdin.isTTY) return '';
    const signal = AbortSignal.timeout(FIRST_BYTE_MS);
    if (!(await once(stdin, 'readable', { signal }).catch(() => undefined))) {
      note(
        'Nothing was piped in, so only the text is sent. To wait for a pipe, add - as an argument of its own.',
      );
      return '';
    }
  }
  const text = decodeText(await readAll(stdin, 'the piped input'));
  if (text !== undefined && !text.includes('\0')) return text;
  throw new StartupError('the piped input is not text; attach it with --file');
}
