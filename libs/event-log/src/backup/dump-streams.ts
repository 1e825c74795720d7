import { DeliverPolicy, type JsMsg, type StreamInfo } from '@nats-io/jetstream';
import { LOG_STREAM, StartupError } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import type { BackupLine, BackupMessage } from './backup-format';

const MAX_ROUNDS = 20;
const PULL = { max_bytes: 8 * 1024 * 1024, expires: 2000 };

/**
 * Reads the log and the stores of a running instance. An artifact is stored before its event, so the
 * stores come second. A purge may take what a round has not read yet; the next then reads on, to
 * the tombstone and the settlements that the purge waited for.
 */
export async function* dumpStreams(broker: Broker): AsyncGenerator<BackupLine> {
  const consumers = await durablesOf(broker);
  const read = new Map<string, number>();
  const logInfo = (): Promise<StreamInfo> => broker.manager.streams.info(LOG_STREAM);
  const purged = ({ state }: StreamInfo): number => state.last_seq - state.messages;

  async function* news({ config, state }: StreamInfo): AsyncGenerator<BackupLine> {
    if (!read.has(config.name)) yield { type: 'stream', config };
    yield* messagesOf(broker, config.name, (read.get(config.name) ?? 0) + 1, state.last_seq);
    read.set(config.name, state.last_seq);
  }

  for (let round = 0; round < MAX_ROUNDS; round++) {
    const log = await logInfo();
    yield* news(log);
    // An object is stored before the entry that names it, and "KV" sorts before "OBJ".
    const names = (await Array.fromAsync(broker.manager.streams.names())).filter((name) =>
      /^(KV|OBJ)_runnel-/.test(name),
    );
    for (const name of names.sort()) yield* news(await broker.manager.streams.info(name));
    if (purged(await logInfo()) !== purged(log)) continue;
    yield* consumers;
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

async function* messagesOf(
  { js }: Broker,
  stream: string,
  from: number,
  through: number,
): AsyncGenerator<BackupMessage> {
  if (from > through) return;
  const consumer = await js.consumers.get(stream, { opt_start_seq: from });
  try {
    while ((await consumer.info()).num_pending > 0) {
      for await (const message of await consumer.fetch(PULL)) {
        if (message.seq <= through) yield lineOf(stream, message);
        if (message.seq >= through || message.info.pending === 0) return;
      }
    }
  } finally {
    await consumer.delete().catch(() => undefined);
  }
}

function lineOf(stream: string, message: JsMsg): BackupMessage {
  const { seq: position, subject, headers, data } = message;
  const kept = (headers?.keys() ?? []).filter((name) => !name.startsWith('Nats-Expected-'));
  return {
    type: 'message',
    stream,
    position,
    subject,
    headers: Object.fromEntries(kept.map((name) => [name, headers?.get(name) ?? ''])),
    ...(stream === LOG_STREAM
      ? { text: message.string() }
      : { base64: Buffer.from(data).toString('base64') }),
  };
}
