import { setTimeout as sleep } from 'node:timers/promises';
import { diskOf, diskReserve } from '@runnel/event-log';
import type { Observer, Supervised } from '../supervised';

const WRITE_ERROR = /critical write error|no space left on device|disk quota exceeded/i;
const POLL_MS = 500;
/** The pause keeps a disk that fails for another reason from making a loop of restarts. */
const PAUSE_MS = 2000;
const ERROR_LINES_A_MINUTE = 20;

/**
 * Gives the reader of NATS's output. After a failed write NATS stores nothing until it is restarted, so that is done
 * once its disk has room. Till then it still serves reads.
 */
export function restartAfterWriteError(
  folder: string,
  server: () => Supervised,
  observer: Observer,
): (line: string) => void {
  let failedPid: number | undefined;
  let reported = { since: -Infinity, lines: 0 };

  const hasRoom = (): boolean => {
    const disk = diskOf(folder);
    return !disk || disk.freeBytes >= diskReserve(disk) / 2;
  };
  const restart = async (pid: number | undefined): Promise<void> => {
    await sleep(PAUSE_MS, undefined, { ref: false });
    while (!hasRoom()) await sleep(POLL_MS, undefined, { ref: false });
    if (server().pid === pid) server().crash();
  };

  return (line) => {
    const text = line.replace(/^.*?\[(ERR|FTL|WRN)\] /, '').slice(0, 500);
    if (WRITE_ERROR.test(line)) {
      if (failedPid === server().pid) return;
      failedPid = server().pid;
      observer.onChange(
        'nats',
        `nats cannot write to the disk under ${folder}, and is restarted once that has room: ${text}`,
      );
      void restart(failedPid);
    } else if (/\[(ERR|FTL)\]|Slow Consumer/.test(line)) {
      if (performance.now() - reported.since > 60_000)
        reported = { since: performance.now(), lines: 0 };
      if (reported.lines++ < ERROR_LINES_A_MINUTE) observer.onChange('nats', `nats says: ${text}`);
    }
  };
}
