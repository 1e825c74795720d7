import { hash } from 'node:crypto';
import { existsSync, realpathSync, rmSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { StartupError } from '@runnel/contracts';

/** A socket, because the system frees it however its holder dies, which a lock file is not. */
function addressFor(folder: string): string {
  const name = `runnel-${hash('sha256', realpathSync(folder)).slice(0, 24)}`;
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : join(tmpdir(), `${name}.sock`);
}

export function isLocked(folder: string): Promise<boolean> {
  if (!existsSync(folder)) return Promise.resolve(false);
  return new Promise((resolve) => {
    const socket = connect(addressFor(folder), () => {
      socket.destroy();
      resolve(true);
    }).on('error', () => {
      resolve(false);
    });
  });
}

/** Takes the data folder for this process, and gives the function that lets it go. */
export async function lock(folder: string): Promise<() => void> {
  const address = addressFor(folder);
  if (address.startsWith('/') && !(await isLocked(folder))) rmSync(address, { force: true });
  const server = await new Promise<Server>((resolve, reject) => {
    const listener = createServer((socket) => socket.destroy()).on('error', () => {
      reject(
        new StartupError(
          `Runnel is already running on the data folder ${folder}; stop it, or choose another with --data`,
        ),
      );
    });
    listener.listen(address, () => {
      resolve(listener);
    });
  });
  return () => server.close();
}
