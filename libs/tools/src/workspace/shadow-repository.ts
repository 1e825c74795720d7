import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rm, rmdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isStored, type Manifest } from './manifest';

const MAX_PATCH_BYTES = 128 * 1024 * 1024;
const GIT_TIMEOUT_MS = 600_000;

/** Beats any .gitattributes in the workspace, so that bytes go in and out unchanged. */
const VERBATIM = '* -text -filter -ident -working-tree-encoding !eol !diff\n';

/**
 * One run's own git repository over a workspace, in a folder inside the user's `.git`: wherever the
 * workspace can be reached, so can this. It shares no HEAD, index, object, hook or setting with theirs.
 */
export class ShadowRepository {
  private readonly folder: string;

  constructor(
    private readonly workspace: string,
    gitFolder: string,
    name: string,
  ) {
    this.folder = join(gitFolder, 'runnel', name);
  }

  /** Removes the repositories that runs left behind when they were ended without an executor. */
  async sweep(isLive: (owner: string) => Promise<boolean>): Promise<void> {
    const all = dirname(this.folder);
    for (const name of await readdir(all).catch(() => [])) {
      const owner = await readFile(join(all, name, 'owner'), 'utf8').catch(() => '');
      if (owner && !(await isLive(owner)))
        await rm(join(all, name), { recursive: true, force: true });
    }
  }

  async create(owner: string): Promise<void> {
    for (const inner of ['objects', 'refs', 'info'])
      await mkdir(join(this.folder, inner), { recursive: true, mode: 0o700 });
    await writeFile(join(this.folder, 'HEAD'), 'ref: refs/heads/unused\n');
    await writeFile(join(this.folder, 'info', 'attributes'), VERBATIM);
    await writeFile(join(this.folder, 'owner'), owner);
  }

  /** Stores the files of a manifest, and gives the id of their tree. */
  async store(manifest: Manifest): Promise<string> {
    const index = randomUUID();
    const paths = [...manifest].filter(([, entry]) => isStored(entry)).map(([path]) => path);
    await this.git(['update-index', '--add', '-z', '--stdin'], index, paths);
    return (await this.git(['write-tree'], index)).toString().trim();
  }

  async countLines(
    before: string,
    after: string,
  ): Promise<{ insertions: number; deletions: number }> {
    const rows = (await this.git(['diff-tree', '-r', '-M', '--numstat', before, after]))
      .toString()
      .split('\n');
    // A binary file has "-" for its counts.
    const sum = (column: number): number =>
      rows.reduce((total, row) => total + (Number(row.split('\t')[column]) || 0), 0);
    return { insertions: sum(0), deletions: sum(1) };
  }

  patch(before: string, after: string): Promise<Buffer> {
    return this.git(['diff-tree', '-r', '-M', '--patch', '--binary', before, after]);
  }

  /** Gives the function that writes some of a tree's files. */
  async prepareCheckOut(tree: string): Promise<(paths: string[]) => Promise<unknown>> {
    const index = randomUUID();
    await this.git(['read-tree', tree], index);
    return (paths) => this.git(['checkout-index', '--force', '-z', '--stdin'], index, paths);
  }

  /** Where something that no snapshot holds is put aside during a rollback. */
  shelf(name: string): string {
    return join(this.folder, `shelf-${name}`);
  }

  async remove(): Promise<void> {
    await rm(this.folder, { recursive: true, force: true });
    await rmdir(dirname(this.folder)).catch(() => undefined);
  }

  private git(args: string[], index = 'none', paths: string[] = []): Promise<Buffer> {
    const env = {
      PATH: process.env.PATH,
      GIT_DIR: this.folder,
      GIT_WORK_TREE: this.workspace,
      GIT_INDEX_FILE: join(this.folder, `index-${index}`),
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_CONFIG_GLOBAL: '/dev/null',
    };
    const settings = [
      'core.protectNTFS=false',
      'core.protectHFS=false',
      'core.compression=1',
    ].flatMap((one) => ['-c', one]);
    const options = {
      cwd: this.workspace,
      env,
      encoding: 'buffer',
      maxBuffer: MAX_PATCH_BYTES,
      timeout: GIT_TIMEOUT_MS,
    } as const;
    return new Promise((resolve, reject) => {
      const { stdin } = execFile(
        'git',
        [...settings, ...args],
        options,
        (error, stdout, stderr) => {
          if (error)
            reject(
              new Error(
                `git ${args[0]} failed: ${stderr.toString().slice(0, 300).trim() || error.code}`,
              ),
            );
          else resolve(stdout);
        },
      );
      stdin
        ?.on('error', () => undefined)
        .end(Buffer.from(paths.map((path) => `${path}\0`).join(''), 'latin1'));
    });
  }
}
