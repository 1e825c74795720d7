import { execFile, spawn } from 'node:child_process';
import { existsSync, lstatSync, readlinkSync } from 'node:fs';
import { promisify } from 'node:util';
import type { Config } from '@runnel/contracts';
import { gitFoldersIn } from './git-folders';

type ShellConfig = Config['workspaces']['shell'];

const PATH = '/usr/local/bin:/usr/bin:/bin';
/** What programs need of the host. Homes, the data folder and the rest of /etc stay out of sight. */
const SYSTEM = [
  '/usr',
  '/bin',
  '/sbin',
  '/lib',
  '/lib32',
  '/lib64',
  '/etc/alternatives',
  '/etc/ld.so.cache',
];

function sandboxArguments(): string[] {
  const mounts = SYSTEM.filter(existsSync).flatMap((path) =>
    lstatSync(path).isSymbolicLink()
      ? ['--symlink', readlinkSync(path), path]
      : ['--ro-bind', path, path],
  );
  const isolation =
    '--unshare-all --die-with-parent --new-session --cap-drop ALL --proc /proc --dev /dev --tmpfs /tmp';
  return [...isolation.split(' '), ...mounts];
}

export type SandboxStatus = 'not_applicable' | 'ready' | 'waived' | 'unavailable';

export async function sandboxStatus({ enabled, sandbox }: ShellConfig): Promise<SandboxStatus> {
  if (!enabled) return 'not_applicable';
  if (!sandbox) return 'waived';
  const probe = promisify(execFile)('bwrap', [...sandboxArguments(), '/bin/sh', '-c', ':'], {
    env: { PATH },
    timeout: 10_000,
  });
  return probe.then(
    () => 'ready' as const,
    () => 'unavailable' as const,
  );
}

/** Runs a command in a workspace, with a bare environment, and stops all that it starts. */
export async function runShell(
  command: string,
  folder: string,
  workspaces: Config['workspaces'],
  signal: AbortSignal,
): Promise<string> {
  const { shell: config } = workspaces;
  const readOnly = config.sandbox ? await gitFoldersIn(folder, workspaces) : [];
  const inside = [
    ...['--bind', folder, folder],
    ...readOnly.flatMap((path) => ['--ro-bind', path, path]),
    ...['--chdir', folder],
  ];
  const [program, ...args] = config.sandbox
    ? ['bwrap', ...sandboxArguments(), ...inside, '/bin/sh']
    : ['/bin/sh'];
  signal.throwIfAborted();
  const child = spawn(program, [...args, '-c', command], {
    cwd: folder,
    env: { PATH, HOME: '/tmp', LANG: 'C.UTF-8' },
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const chunks: Buffer[] = [];
  let bytes = 0;
  let note = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk: Buffer) => {
      if (bytes < config.max_output_bytes)
        chunks.push(chunk.subarray(0, config.max_output_bytes - bytes));
      bytes += chunk.length;
    });
  }
  const stop = (): void => {
    try {
      if (child.pid) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // The command's whole process group has gone.
    }
  };
  const timer = setTimeout(() => {
    note = `\n[It was stopped after ${config.timeout_ms} ms.]`;
    stop();
  }, config.timeout_ms);
  signal.addEventListener('abort', stop);

  return new Promise<string>((resolve, reject) => {
    child.on('error', () => {
      reject(
        new Error(
          config.sandbox
            ? 'The sandbox cannot start: the operator must install bubblewrap.'
            : 'The shell cannot start.',
        ),
      );
    });
    child.on('exit', () => {
      stop();
      // A process that has left the group could hold the pipes open.
      setTimeout(() => [child.stdout.destroy(), child.stderr.destroy()], 500).unref();
    });
    child.on('close', (code, killedBy) => {
      const cut =
        bytes > config.max_output_bytes
          ? `\n[The output was cut off at ${config.max_output_bytes} bytes.]`
          : '';
      resolve(
        `${Buffer.concat(chunks).toString()}${cut}${note}\n[exit ${code ?? killedBy}]`.trimStart(),
      );
    });
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', stop);
  });
}
