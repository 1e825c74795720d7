import { execFileSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, rmSync, statfsSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from './runnel';

/** A file system of its own at `folder`, in memory. */
export function mountSmallDisk(folder, megabytes) {
  mkdirSync(folder, { recursive: true });
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${megabytes}m,mode=711`, 'tmpfs', folder], {
    stdio: 'ignore',
  });
  const ballast = join(folder, 'ballast');
  const freeBytes = () => statfsSync(folder).bavail * statfsSync(folder).bsize;
  return {
    /** Takes all of the space but so many bytes. */
    fill(leftBytes = 0) {
      const file = openSync(ballast, 'a');
      const block = Buffer.alloc(2 ** 20);
      try {
        while (freeBytes() > leftBytes)
          writeSync(file, block, 0, Math.min(block.length, freeBytes() - leftBytes));
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      } finally {
        closeSync(file);
      }
    },
    free: () => rmSync(ballast, { force: true }),
    remove: () => execFileSync('umount', ['--lazy', folder]),
  };
}

/** Mounting takes root, which not every container's root has. */
export function canMount() {
  const folder = scratchFolder();
  try {
    mountSmallDisk(folder, 1).remove();
    return true;
  } catch {
    process.stderr.write(
      'Left out the faults of a full disk, since no file system can be mounted here.\n',
    );
    return false;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
