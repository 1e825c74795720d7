import { DeliverPolicy, type StreamInfo } from '@nats-io/jetstream';
import { LOG_STREAM, StartupError } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { trustedInfo } from '../broker/log-watch';
import { checkpointMessage, listQueues, unacknowledgedFrom } from '../queues/queues';
import type { BackupLine } from './backup-format';
import { StoreDump } from './dump-stores';
import { messagesOf } from './stream-messages';

const MAX_ROUNDS = 100;

/**
 * Reads the log and the stores of a running instance. An artifact is stored before its event, so the
 * stores come second. A purge may take what a round has not read yet; the next then reads on, to
 * the tombstone and the settlements that the purge waited for.
 */
export async function* dumpStreams(broker: Broker): AsyncGenerator<BackupLine[]> {
  const consumers = [...(await durablesOf(broker)), ...(await queuesOf(broker))];
  const stores = new StoreDump(broker);
  const logInfo = (): Promise<StreamInfo> => trustedInfo(broker.requests, LOG_STREAM);
  const purged = ({ state }: StreamInfo): number => state.last_seq - state.messages;
  let after = 0;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const log = await logInfo();
    if (round === 0) yield [{ type: 'stream', config: log.config }];
    yield* messagesOf(broker, LOG_STREAM, { after, through: log.state.last_seq });
    after = log.state.last_seq;
    yield* stores.news();
    if (purged(await logInfo()) !== purged(log)) continue;
    yield consumers;
    return;
  }
  throw new StartupError('erasures keep changing the log; try again when they are done');
}

/** Each goes on after what it had acknowledged. */
async function durablesOf({ manager }: Broker): Promise<BackupLine[]> {
  return (await Array.fromAsync(manager.consumers.list(LOG_STREAM)))
    .filter(({ config }) => config.durable_name)
    .map(({ config, ack_floor, delivered }) => {
      const floor = delivered.consumer_seq === 0 ? delivered : ack_floor;
      const opt_start_seq = Math.max(floor.stream_seq + 1, config.opt_start_seq ?? 0);
      return {
        type: 'consumer',
        config: { ...config, deliver_policy: DeliverPolicy.StartSequence, opt_start_seq },
      };
    });
}

/** A queue is restored empty, and filled again from its oldest event that was not acknowledged. */
async function queuesOf(broker: Broker): Promise<BackupLine[]> {
  const lines: BackupLine[] = [];
  for (const stream of await listQueues(broker)) {
    const checkpoint = await unacknowledgedFrom(broker, stream);
    if (!checkpoint) continue;
    const { config } = await broker.manager.streams.info(stream);
    lines.push(
      { type: 'stream', config },
      { type: 'message', stream, position: 1, ...checkpointMessage(checkpoint) },
    );
  }
  return lines;
}
