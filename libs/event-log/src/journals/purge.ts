import { LIVE_STREAM, liveSubject, LOG_STREAM, logSubject, type Ref } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import type { EventLog } from '../event-log';

/** Removes what stands before a tombstone, which stays, and keeps the guard. It is safe to repeat. */
export async function purgeBefore(
  broker: Broker,
  kind: string,
  ref: Ref,
  position: number,
): Promise<void> {
  await broker.ask(() =>
    broker.manager.streams.purge(LOG_STREAM, { filter: logSubject(kind, ref, '>'), seq: position }),
  );
}

/** Removes what a session keeps beside the log: its deltas and its artifacts. */
export async function purgeBesideLog({ broker, artifacts }: EventLog, ref: Ref): Promise<void> {
  await broker.ask(() => broker.manager.streams.purge(LIVE_STREAM, { filter: liveSubject(ref) }));
  await artifacts.removeAll(ref);
}
