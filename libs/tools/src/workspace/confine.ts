import { constants } from 'node:fs';
import { lstat, mkdir, open, readlink, realpath, type FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { isWithin } from './locate';

const { O_RDONLY, O_WRONLY, O_CREAT, O_NOFOLLOW, O_NONBLOCK } = constants;
const MAX_LINKS = 40;

/** Keeps a tool's paths inside one workspace. */
export class Confinement {
  constructor(
    readonly root: string,
    /** Folder names that no snapshot covers, so nothing is written under them. */
    private readonly unwritable: readonly string[],
  ) {}

  /** Where a path really leads. What it names need not exist yet. */
  async resolve(path: string, forWriting = false): Promise<string> {
    if (isAbsolute(path) || path.includes('\0') || !isWithin(this.root, resolve(this.root, path))) {
      throw new Error('The path must be relative, and stay inside the workspace.');
    }
    return this.allowed(await realTarget(resolve(this.root, path)), forWriting);
  }

  async open(path: string, forWriting: boolean): Promise<FileHandle> {
    const real = await this.resolve(path, forWriting);
    if (forWriting) await mkdir(dirname(real), { recursive: true });
    // Without O_NONBLOCK, opening a named pipe would wait for ever.
    const file = await open(
      real,
      (forWriting ? O_WRONLY | O_CREAT : O_RDONLY) | O_NOFOLLOW | O_NONBLOCK,
    );
    try {
      // A folder on the way may have been swapped for a link since it was resolved.
      if (process.platform === 'linux')
        this.allowed(await readlink(`/proc/self/fd/${file.fd}`), forWriting);
      if (!(await file.stat()).isFile()) throw new Error('The path is not a regular file.');
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  private allowed(real: string, forWriting: boolean): string {
    if (!isWithin(this.root, real)) throw new Error('The path leads outside the workspace.');
    const steps = forWriting ? relative(this.root, real).split(sep) : [];
    const closed = steps.find(
      (step) => step.toLowerCase() === '.git' || this.unwritable.includes(step),
    );
    if (closed) throw new Error(`Nothing can be written under ${closed}.`);
    return real;
  }
}

/** Like realpath, but through links that dangle and folders that are still to be made. */
async function realTarget(path: string, links = 0): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || links > MAX_LINKS) throw error;
  }
  const folder = await realTarget(dirname(path), links);
  const entry = join(folder, basename(path));
  const isLink = (await lstat(entry).catch(() => undefined))?.isSymbolicLink();
  return isLink ? realTarget(resolve(folder, await readlink(entry)), links + 1) : entry;
}
