import { setImmediate as nextTurn } from 'node:timers/promises';

/** Work on less than this many bytes takes too little time to be worth a pause. */
const LARGE = 256 * 1024;

let lastInLine: Promise<unknown> = Promise.resolve();

/**
 * Call this between two steps of work on something large, so that other requests are served in
 * between. One such step runs in each turn of the event loop, however many are waiting.
 */
export function pauseIfLarge(bytes: number): Promise<unknown> | undefined {
  if (bytes < LARGE) return undefined;
  // The first immediate may still belong to this turn.
  lastInLine = lastInLine.then(() => nextTurn()).then(() => nextTurn());
  return lastInLine;
}

/** For a loop: gives a function that adds up the work, and pauses whenever it has become large. */
export function pauser(): (bytes: number) => Promise<unknown> | undefined {
  let sincePause = 0;
  return (bytes) => {
    const pause = pauseIfLarge((sincePause += bytes));
    if (pause) sincePause = 0;
    return pause;
  };
}
