import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiCodes } from '@nats-io/jetstream';
import type { Logger } from '../logger';
import type { Broker } from './broker';
import type { RoomLimits } from './room';
import { ensureStreams, isApiError } from './streams';

const POLL_MS = 1000;
/** An election takes four to nine seconds, and a reconnect during one does no harm. */
const LEAVE_AFTER_MS = 3000;
/** What the log's events refer to counts towards its cap. */
const STORES = ['artifacts', 'files'].flatMap((domain) => [
  `KV_runnel-${domain}`,
  `OBJ_runnel-${domain}`,
]);

/** The bytes that `log.max_bytes` is held against. */
export async function storedBytes(broker: Broker): Promise<number> {
  const sizes = STORES.map(async (name) => {
    try {
      return (await broker.manager.streams.info(name)).state.bytes;
    } catch (error) {
      if (isApiError(error, JetStreamApiCodes.StreamNotFound)) return 0;
      throw error;
    }
  });
  const [{ bytes }, ...stores] = await Promise.all([broker.watch.refresh(), ...sizes]);
  return stores.reduce((sum, size) => sum + size, bytes);
}

/** Keeps a service's knowledge of the log current, and mends what a fault of NATS leaves behind, until the connection closes. */
export async function startUpkeep(
  broker: Broker,
  { replicas, ...limits }: RoomLimits & { replicas: number },
  logger: Logger,
): Promise<void> {
  const { nats, room, watch } = broker;
  room.limits = limits;
  let mayLackStreams = false;
  broker.onReconnect(() => {
    mayLackStreams = true;
    watch.refresh().catch(() => undefined);
  });

  const look = async (): Promise<void> => {
    room.shortage();
    if (!broker.connected) return;
    room.usedBytes =
      limits.maxBytes === undefined ? (await watch.refresh()).bytes : await storedBytes(broker);
    if (!mayLackStreams) return;
    // A single server forgets the streams that it kept in memory.
    mayLackStreams = false;
    ensureStreams(broker, replicas).catch(() => (mayLackStreams = true));
  };
  const leaveIfCutOff = async (): Promise<void> => {
    if (!broker.connected || !broker.isClustered || watch.doubtMs < LEAVE_AFTER_MS) return;
    logger.warn(
      { server: nats.getServer() },
      "this NATS server does not reach the log's leader, so another is tried",
    );
    watch.forget();
    await nats.reconnect().catch(() => undefined);
  };
  const loop = async (): Promise<void> => {
    while (!nats.isClosed()) {
      await sleep(POLL_MS, undefined, { ref: false });
      await look().catch(leaveIfCutOff);
    }
  };
  await look().catch(() => undefined);
  void loop();
}
