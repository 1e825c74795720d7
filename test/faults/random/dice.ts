import { createHash } from 'node:crypto';

/** Seeded choices. Each name has a sequence of its own, so one client's pace does not change another's plan. */
export function dice(seed, name) {
  let count = 0;
  const below = (limit) =>
    createHash('sha256').update(`${seed}/${name}/${count++}`).digest().readUInt32BE() % limit;
  return { below, pick: (list) => list[below(list.length)] };
}
