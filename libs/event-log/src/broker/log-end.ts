import type { StreamInfo } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import { nextMessage } from './stream-reads';

/** The server holds appends back while it searches, so a longer search is avoided, or waits its turn. */
export const MAX_SEARCH = 20_000;

/**
 * The position of the log's last message, from its leader. Asking for the last one under a wide
 * subject instead would have the server walk every subject that it has.
 */
export function endOfLog(broker: Broker): Promise<number> {
  return broker.ask(async () => {
    const { state, cluster } = await broker.requests.send<StreamInfo>(
      `$JS.API.STREAM.INFO.${LOG_STREAM}`,
      '',
    );
    // Without a leader any replica answers, however far behind.
    if (broker.isClustered && !cluster?.leader) throw new Error('the log has no leader');
    return state.last_seq;
  });
}

/** Whether it is certain that no message of these subjects stands after one position and up to another. */
export async function holdsNone(
  broker: Broker,
  subjects: string[],
  { after, through }: { after: number; through: number },
): Promise<boolean> {
  if (after >= through) return true;
  if (through - after > MAX_SEARCH) return false;
  const firsts = await Promise.all(
    subjects.map((subject) => nextMessage(broker, subject, after + 1)),
  );
  return firsts.every((first) => !first || first.position > through);
}
