// Loaded into Runnel before its own code. It reports each turn of the event loop that took long.
import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const TICK_MS = 5;

if (isMainThread) {
  const cpuMs = () =>
    Object.values(process.threadCpuUsage()).reduce((sum, micros) => sum + micros / 1000, 0);
  let [last, lastCpu] = [performance.now(), cpuMs()];
  setInterval(() => {
    const [now, cpu] = [performance.now(), cpuMs()];
    if (now - last > 20)
      writeSync(2, `stall ${Math.round(now - last - TICK_MS)} ${Math.round(cpu - lastCpu)}\n`);
    [last, lastCpu] = [now, cpu];
  }, TICK_MS).unref();
}
