import { LIVE_STREAM, liveSubject, LOG_STREAM, logSubject, type Ref } from '@runnel/contracts';
import type { EventLog } from '../event-log';

/** Removes what stands before a tombstone, which stays, and keeps the guard. It is safe to repeat. */
export async function purgeBefore(
  { broker, artifacts }: EventLog,
  kind: 'session' | 'memory',
  ref: Ref,
  position: number,
): Promise<void> {
  const { streams } = broker.manager;
  await broker.ask(() =>
    streams.purge(LOG_STREAM, { filter: logSubject(kind, ref, '>'), seq: position }),
  );
  if (kind !== 'session') return;
  await broker.ask(() => streams.purge(LIVE_STREAM, { filter: liveSubject(ref) }));
  await artifacts.removeAll(ref);
}
