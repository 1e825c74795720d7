import { tokensOf, type Entry } from './history';
import { LEAD_SHARE, taskOf } from './shorten';

/** A cut leaves this share of the room in use, so that many turns pass before the next. */
const AFTER_CUT = 0.4;

/** A place where the prompt could begin. */
interface Start {
  at: number;
  /** How many exchanges open after the one that it is in. */
  age: number;
  opens: boolean;
  /** The share of the room that the prompt would take from here. */
  fill: number;
}

/** The first rule that any start meets decides, and the earliest such start is taken. */
const RULES: ((start: Start) => boolean)[] = [
  // Whole exchanges go, in a large step.
  ({ opens, age, fill }) => opens && age >= 1 && fill <= AFTER_CUT,
  // The exchange before the present one is worth a fuller prompt.
  ({ opens, age, fill }) => opens && age === 1 && fill <= 1,
  ({ opens, age, fill }) => !opens && age === 1 && fill <= AFTER_CUT + LEAD_SHARE,
  // The present exchange stands alone: whole, or else without its first steps.
  ({ opens, age, fill }) => opens && age === 0 && fill <= 1,
  ({ opens, age, fill }) => !opens && age === 0 && fill <= 0.25 + LEAD_SHARE,
];

/** Where a prompt that is too long from `current` should begin instead. At worst that is the last step. */
export function nextStart(entries: readonly Entry[], current: number, room: number): number {
  const starts: Start[] = [];
  let tokens = 0;
  let age = 0;
  let task: number | undefined;
  for (let at = entries.length - 1; at > current && (tokens <= room || starts.length === 0); at--) {
    const entry = entries[at] as Entry;
    tokens += entry.tokens;
    if (entry.opens) {
      starts.push({ at, age: age++, opens: true, fill: tokens / room });
    } else if (entry.role === 'assistant' && age <= 1) {
      const { from, to } = task === undefined ? taskOf(entries, at) : { from: 0, to: 0 };
      task ??= tokensOf(entries.slice(from, to));
      starts.push({ at, age, opens: false, fill: LEAD_SHARE + tokens / Math.max(1, room - task) });
    }
    if (entry.opens) task = undefined;
  }
  for (const rule of RULES) {
    const start = starts.findLast(rule);
    if (start) return start.at;
  }
  return starts[0]?.at ?? current;
}
