import pTimeout from 'p-timeout';

/** As `Promise.all`, but it fails only once all have settled, so nothing is left at work behind a failure. */
export async function allOf<Work extends readonly Promise<unknown>[]>(
  work: Work,
): Promise<{ -readonly [At in keyof Work]: Awaited<Work[At]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

/** Waits for work that the caller can do without, for a time at most. Its failure is passed over. */
export async function waitAtMost(ms: number, work: Promise<unknown> | undefined): Promise<void> {
  if (work) await pTimeout(work, { milliseconds: ms }).catch(() => undefined);
}
