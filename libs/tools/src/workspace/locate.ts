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
  /** Where the workspace's repository keeps its own files. */
  gitFolder: string | undefined;
}

export function isWithin(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

const refusal = (detail: string): RunnelError => new RunnelError('invalid_workspace', detail);
const outside = (): RunnelError =>
  refusal("workspace.path must be an existing folder under one of this tenant's workspaces.roots.");

type Bounds = Pick<Config['workspaces'], 'roots' | 'off_limits'>;

type Root = Bounds['roots'][number];

const pathOf = (root: Root): string => (typeof root === 'string' ? root : root.path);
const isOpenTo = (root: Root, tenant: string): boolean =>
  typeof root === 'string' || root.tenants.includes(tenant);

export function locateWorkspace(
  { roots, off_limits }: Bounds,
  tenant: string,
  { path: given, strategy = 'auto', rollback_on_failure }: WorkspaceOptions,
): Workspace {
  const path = isAbsolute(given) ? realFolder(given) : undefined;
  const real = roots.flatMap((one) => {
    const folder = realFolder(pathOf(one));
    return folder ? { folder, isOpen: isOpenTo(one, tenant) } : [];
  });
  const isOwn = (folder: string): boolean =>
    real.some((one) => one.isOpen && one.folder === folder);
  // Roots may nest. The innermost one decides, and a workspace may hold none that is another's.
  const [root] = real
    .map(({ folder }) => folder)
    .filter((folder) => path && isWithin(folder, path))
    .sort((a, b) => b.length - a.length);
  if (
    path &&
    root &&
    (!isOwn(root) || real.some(({ folder }) => isWithin(path, folder) && !isOwn(folder)))
  )
    throw outside();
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
export function checkWorkspace(bounds: Bounds, tenant: string, options: WorkspaceOptions): void {
  const root = bounds.roots
    .filter((one) => isOpenTo(one, tenant))
    .map(pathOf)
    .find((one) => isAbsolute(options.path) && isWithin(resolve(one), resolve(options.path)));
  const isUnmounted = root !== undefined && !existsSync(root);
  if (!isUnmounted || (options.strategy === 'hash' && options.rollback_on_failure))
    locateWorkspace(bounds, tenant, options);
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
