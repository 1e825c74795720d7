// Loaded into Runnel before its own code. It reports each turn of the event loop that took long.
import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const TICK_MS = 2;

if (isMainThread) {
  let last = performance.now();
  setInterval(() => {
    const now = performance.now();
    if (now - last > 20) writeSync(2, `stall ${Math.round(now - last - TICK_MS)}\n`);
    last = now;
  }, TICK_MS).unref();
}
