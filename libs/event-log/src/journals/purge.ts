import { LIVE_STREAM, liveSubject, LOG_STREAM, logSubject, type Ref } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { positionsThrough } from '../broker/links';
import { isSmall, MAX_SEARCH } from '../broker/log-end';
import type { EventLog } from '../event-log';
import { purgeQueues } from '../queues/queues';

/** Removes what stands before a tombstone, which stays, and keeps the guard. It is safe to repeat. */
export async function purgeBefore(
  broker: Broker,
  kind: string,
  ref: Ref,
  position: number,
): Promise<void> {
  const { streams } = broker.manager;
  const filter = logSubject(kind, ref, '>');
  await purgeQueues(broker, ref.tenant, filter, position);
  // A purge reads every block from the resource's first event to its tombstone, and appends wait meanwhile.
  const positions = (await isSmall(broker)) ? undefined : await positionsThrough(broker, position);
  if (positions?.length === 1) return;
  if (!positions || broker.watch.end - (positions[0] ?? position) <= MAX_SEARCH) {
    await broker.ask(() => streams.purge(LOG_STREAM, { filter, seq: position }));
    return;
  }
  // The oldest go first, so that the guards still lead to what a crash leaves.
  for (const seq of positions.slice(0, -1))
    await broker.ask(() => streams.deleteMessage(LOG_STREAM, seq, false));
}

/** Removes what a session keeps beside the log: its deltas and its artifacts. */
export async function purgeBesideLog({ broker, artifacts }: EventLog, ref: Ref): Promise<void> {
  await broker.ask(() => broker.manager.streams.purge(LIVE_STREAM, { filter: liveSubject(ref) }));
  await artifacts.removeAll(ref);
}
