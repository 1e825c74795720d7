import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import {
  RunnelError,
  type Config,
  type WorkspaceOptions,
  type WorkspaceStrategy,
} from '@runnel/contracts';

export interface Workspace {
  /** With every symlink resolved. */
  path: string;
  strategy: WorkspaceStrategy;
  /** Where its repository keeps its own files. */
  gitFolder: string | undefined;
}

export function isWithin(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

const refusal = (detail: string): RunnelError => new RunnelError('invalid_workspace', detail);
const outside = (): RunnelError =>
  refusal('workspace.path must be an existing folder under one of workspaces.roots.');

type Bounds = Pick<Config['workspaces'], 'roots' | 'off_limits'>;

export function locateWorkspace(
  { roots, off_limits }: Bounds,
  { path: given, strategy = 'auto', rollback_on_failure }: WorkspaceOptions,
): Workspace {
  const path = isAbsolute(given) ? realFolder(given) : undefined;
  const root = roots.map(realFolder).find((real) => real && path && isWithin(real, path));
  if (!path || !root || relative(root, path).toLowerCase().split(sep).includes('.git'))
    throw outside();
  const closed = off_limits.filter((one) => existsSync(one)).map((one) => realpathSync(one));
  if (closed.some((one) => isWithin(path, one) || isWithin(one, path))) {
    throw refusal(
      "workspace.path overlaps Runnel's data folder, its configuration file or workspaces.off_limits. Choose a folder beside them.",
    );
  }
  const gitFolder = strategy === 'hash' ? undefined : gitFolderOf(path);
  if (strategy === 'git' && !gitFolder) {
    throw refusal('workspace.strategy is "git", but the path is in no git repository. Use "hash".');
  }
  if (rollback_on_failure && !gitFolder) {
    throw refusal(
      'workspace.rollback_on_failure needs a git repository and the git strategy: "hash" cannot roll back.',
    );
  }
  return { path, strategy: gitFolder ? 'git' : 'hash', gitFolder };
}

/** For a service that may not have the roots mounted. The executor, which does, checks again. */
export function checkWorkspace(bounds: Bounds, options: WorkspaceOptions): void {
  const root = bounds.roots.find(
    (one) => isAbsolute(options.path) && isWithin(resolve(one), resolve(options.path)),
  );
  const isUnmounted = root !== undefined && !existsSync(root);
  if (!isUnmounted || (options.strategy === 'hash' && options.rollback_on_failure))
    locateWorkspace(bounds, options);
}

function realFolder(path: string): string | undefined {
  try {
    return statSync(path).isDirectory() ? realpathSync(path) : undefined;
  } catch {
    return undefined;
  }
}

function gitFolderOf(folder: string): string | undefined {
  const marker = join(folder, '.git');
  const found = statSync(marker, { throwIfNoEntry: false });
  if (!found) return dirname(folder) === folder ? undefined : gitFolderOf(dirname(folder));
  // In a linked worktree or a submodule, `.git` is a file that points to it.
  const target = found.isDirectory()
    ? marker
    : resolve(folder, /^gitdir: (.+)/.exec(readFileSync(marker, 'utf8'))?.[1] ?? '.git');
  return existsSync(join(target, 'HEAD')) ? realFolder(target) : undefined;
}
