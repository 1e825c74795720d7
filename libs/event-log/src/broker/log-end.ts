import type { Broker } from './broker';
import { nextMessage } from './leader-reads';

/** The server holds appends back while it searches, so a longer search is avoided, or waits its turn. */
export const MAX_SEARCH = 20_000;
const SMALL_BYTES = 64 * 1024 * 1024;
const FEW_SUBJECTS = 50_000;

/**
 * The position of the log's last message, from its leader. Asking for the last one under a wide
 * subject instead would have the server walk every subject that it has.
 */
export function endOfLog(broker: Broker): Promise<number> {
  return broker.ask(async () => (await broker.watch.ask()).last_seq);
}

/** Whether a search of the whole log is over in a moment. */
export async function isSmall(broker: Broker): Promise<boolean> {
  return (await broker.ask(() => broker.watch.recent())).bytes <= SMALL_BYTES;
}

/**
 * Before a batch or for a consumer, the server counts the messages after a position. In the older half of a log with
 * erased events it does so by walking every subject. It halves by blocks, so only the last quarter is taken for safe.
 */
export async function isCostlyToCount(broker: Broker, position: number): Promise<boolean> {
  const {
    num_subjects = 0,
    messages,
    first_seq,
    last_seq,
  } = await broker.ask(() => broker.watch.recent());
  const span = last_seq - first_seq + 1;
  return num_subjects > FEW_SUBJECTS && messages < span && last_seq - position > span / 4;
}

/** Whether it is certain that no message of these subjects stands after one position and up to another. */
export async function holdsNone(
  broker: Broker,
  subjects: string[],
  { after, through }: { after: number; through: number },
): Promise<boolean> {
  if (after >= through) return true;
  if (through - after > MAX_SEARCH || broker.mayHaveOldLeader) return false;
  const firsts = await Promise.all(
    subjects.map((subject) => nextMessage(broker, subject, after + 1)),
  );
  return firsts.every((first) => !first || first.position > through);
}
