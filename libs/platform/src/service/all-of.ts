/** As `Promise.all`, but it fails only once all have settled, so nothing is left at work behind a failure. */
export async function allOf<Work extends readonly Promise<unknown>[]>(
  work: Work,
): Promise<{ -readonly [At in keyof Work]: Awaited<Work[At]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
