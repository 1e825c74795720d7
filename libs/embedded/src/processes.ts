import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export const LOOPBACK = '127.0.0.1';

/** Empty for a process that is gone, or dead and not yet reaped. */
function commandLineOf(pid: number): string {
  try {
    if (process.platform === 'linux')
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ');
    return execFileSync('ps', ['-o', 'command=', '-p', String(pid)], { encoding: 'utf8' });
  } catch {
    return '';
  }
}

/** The processor time that a process has used, or zero if that cannot be told. */
export function cpuMsOf(pid: number): number {
  try {
    if (process.platform === 'linux') {
      const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
        .replace(/^.*\) /s, '')
        .split(' ')
        .slice(11, 13);
      return (Number(user) + Number(system)) * 10;
    }
    const time = execFileSync('ps', ['-o', 'time=', '-p', String(pid)], { encoding: 'utf8' });
    return time.split(':').reduce((sum, part) => sum * 60 + Number(part), 0) * 1000 || 0;
  } catch {
    return 0;
  }
}

export function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // The process has gone already.
  }
}

/**
 * Stops a server that an earlier start left running. Process ids are reused, so it is touched only
 * if its command line names the given path of ours.
 */
export async function stopLeftover(
  pidFile: string,
  ownPath: string,
  how: NodeJS.Signals,
): Promise<void> {
  let pid: number;
  try {
    pid = parseInt(readFileSync(pidFile, 'utf8'), 10);
  } catch {
    return;
  }
  const isOurs = (): boolean => pid > 1 && commandLineOf(pid).includes(ownPath);
  for (let waitedMs = 0; isOurs() && waitedMs < 10_000; waitedMs += 20) {
    if (waitedMs === 0) for (const name of [how, 'SIGCONT'] as const) signal(pid, name);
    if (waitedMs === 3000) signal(pid, 'SIGKILL');
    await sleep(20);
  }
}

/** Resolves with the port if it can be listened on, and with a free one for 0. */
export function tryPort(port: number, host = LOOPBACK): Promise<number> {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen(port, host, () => {
      const bound = (server.address() as AddressInfo).port;
      server.close(() => {
        resolve(bound);
      });
    });
  });
}

/**
 * The preferred port, else a free one below the range that outgoing connections take theirs from:
 * a server must find its port still free when it restarts.
 */
export async function freePort(preferred?: number, host = LOOPBACK): Promise<number> {
  for (let attempt = 0; attempt < 50; attempt++) {
    const port =
      attempt === 0 && preferred ? preferred : 12_000 + Math.floor(Math.random() * 20_000);
    const bound = await tryPort(port, host).catch(() => undefined);
    if (bound) return bound;
  }
  return tryPort(0, host);
}
