import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';

export function isNewEnough() {
  const [major, minor] = process.versions.node.split('.').map(Number);
  return major > 24 || (major === 24 && minor >= 9);
}

export function newEnoughNode() {
  if (isNewEnough()) return process.execPath;
  try {
    const folder = dirname(createRequire(import.meta.url).resolve('node/package.json'));
    return ['node', 'node.exe'].map((name) => join(folder, 'bin', name)).find(existsSync);
  } catch {
    return undefined;
  }
}

/** Runs a script on the Node that is a dependency, passing on its signals and its exit code. */
export function runOnBundledNode(args) {
  const node = newEnoughNode();
  if (!node) {
    console.error(
      `runnel: it needs Node 24.9 or later, this is ${process.version}, and the bundled Node is missing; reinstall without --ignore-scripts, or upgrade Node`,
    );
    process.exit(1);
  }
  // The channel carries nothing. Its closing tells the child that this process was killed.
  const child = spawn(node, args, { stdio: ['inherit', 'inherit', 'inherit', 'ipc'] });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => child.kill(signal));
  child.on('exit', (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
}
