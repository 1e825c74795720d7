import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until the probe gives something truthy, and fails with its last error if it never does. */
export async function until(probe, what = String(probe), timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs;
  let last;
  while (Date.now() < deadline) {
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      last = error;
    }
    await sleep(15);
  }
  throw new Error(`Timed out waiting for ${what}`, { cause: last });
}
