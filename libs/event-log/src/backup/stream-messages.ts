import { setTimeout as sleep } from 'node:timers/promises';
import type { MsgHdrs } from '@nats-io/transport-node';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { decodeHeaders } from '../broker/client-patches';
import { fromLeader, type RawMessage } from '../broker/leader-reads';
import { PREVIOUS_HEADER, previousOf } from '../broker/links';
import { isCostlyToCount } from '../broker/log-end';
import { replayStream } from '../broker/replay';
import { rawLogPage } from '../broker/stream-reads';
import type { BackupMessage } from './backup-format';

const MAX_IDLE_ATTEMPTS = 20;

function lineOf(
  stream: string,
  position: number,
  { subject, data }: { subject: string; data: Uint8Array },
  headers: MsgHdrs | undefined,
): BackupMessage {
  const kept = (headers?.keys() ?? []).filter((name) => !name.startsWith('Nats-Expected-'));
  const guards = headers?.keys().map((name) => `\r\n${name}: ${headers.get(name)}`);
  const previous = stream === LOG_STREAM ? previousOf(position, guards?.join('') ?? '') : undefined;
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  return {
    type: 'message',
    stream,
    position,
    subject,
    headers: {
      ...Object.fromEntries(kept.map((name) => [name, headers?.get(name) ?? ''])),
      ...(previous !== undefined && { [PREVIOUS_HEADER]: String(previous) }),
    },
    ...(stream === LOG_STREAM ? { text: bytes.toString() } : { base64: bytes.toString('base64') }),
  };
}

function lineOfRaw(stream: string, { seq, subject, data = '', hdrs }: RawMessage): BackupMessage {
  const headers = hdrs ? decodeHeaders(Buffer.from(hdrs, 'base64')) : undefined;
  return lineOf(stream, seq, { subject, data: Buffer.from(data, 'base64') }, headers);
}

/** The first message of a subject at or after a position, from the stream's leader. */
export async function firstMessage(
  broker: Broker,
  stream: string,
  subject: string,
  seq: number,
): Promise<BackupMessage | undefined> {
  const found = await fromLeader(broker, { seq, next_by_subj: subject }, stream);
  return found && lineOfRaw(stream, found);
}

/** Every message of a stream after one position and up to another, in batches. */
export async function* messagesOf(
  broker: Broker,
  stream: string,
  span: { after: number; through: number },
): AsyncGenerator<BackupMessage[]> {
  const { through } = span;
  let { after } = span;
  // A replay just ends at a fault, so only the leader can say that nothing is left.
  for (let idle = 0; after < through; idle++) {
    if (idle === MAX_IDLE_ATTEMPTS)
      throw new Error(`NATS does not deliver ${stream} after position ${after}`);
    if (idle > 1) await sleep(500);
    const next = await firstMessage(broker, stream, '>', after + 1).catch(() => null);
    if (next === null) continue;
    if (!next || next.position > through) return;
    const isCostly =
      stream === LOG_STREAM && (await isCostlyToCount(broker, after).catch(() => true));
    const read = isCostly
      ? withoutConsumer(broker, after)
      : replayStream(broker, stream, after, (position, message) =>
          lineOf(stream, position, message, message.headers),
        );
    for await (const batch of read) {
      yield batch.filter(({ position }) => position <= through);
      after = batch.at(-1)?.position ?? after;
      idle = 0;
      if (after >= through) return;
    }
  }
}

/** One batch of the log, or none at a fault, as a replay would give. */
async function* withoutConsumer(broker: Broker, after: number): AsyncGenerator<BackupMessage[]> {
  const { messages = [] } = (await rawLogPage(broker, after + 1).catch(() => undefined)) ?? {};
  if (messages.length === 0) return;
  yield messages.map((message) => lineOfRaw(LOG_STREAM, message));
}
