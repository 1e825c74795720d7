import type { StoredMsg } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';

const BATCH_BYTES = 4 * 1024 * 1024;
export const BATCH_MESSAGES = 512;

/** Asks the stream's leader, so the answer covers every acknowledged append. */
export function lastMessage(broker: Broker, subject: string): Promise<StoredMsg | null> {
  return broker.ask(() => broker.manager.streams.getMessage(LOG_STREAM, { last_by_subj: subject }));
}

/** The first matching message at or after a position, from the leader. */
export function nextMessage(
  broker: Broker,
  subject: string,
  seq: number,
): Promise<StoredMsg | null> {
  const request = { seq, next_by_subj: subject };
  return broker.ask(() => broker.manager.streams.getMessage(LOG_STREAM, request));
}

/** Every matching message up to a position that is known to hold one. */
export async function* readAll(
  broker: Broker,
  stream: string,
  subject: string,
  through: number,
): AsyncGenerator<StoredMsg> {
  for (let seq = 1; seq <= through;) {
    const batch = await readBatch(broker, stream, subject, { seq });
    // A replica that lags gives nothing; the leader always has the next one.
    const messages =
      batch.length > 0
        ? batch
        : [await nextMessage(broker, subject, seq)].filter((message) => message !== null);
    yield* messages.filter((message) => message.seq <= through);
    seq = (messages.at(-1)?.seq ?? through) + 1;
  }
}

export type Start = { seq: number } | { start_time: Date };

/** One batch from any replica: always in order and without holes, but perhaps not up to date. */
export function readBatch(
  broker: Broker,
  stream: string,
  subject: string,
  start: Start,
): Promise<StoredMsg[]> {
  return broker.ask(async () => {
    const request = {
      ...start,
      next_by_subj: subject,
      batch: BATCH_MESSAGES,
      max_bytes: BATCH_BYTES,
    };
    const batch = await broker.manager.direct.getBatch(stream, request);
    // The client times out the first message only, so a batch cut off later would never end.
    const timer = setTimeout(() => {
      batch.stop(new Error('the batch did not end'));
    }, 10_000);
    const messages: StoredMsg[] = [];
    try {
      for await (const message of batch) messages.push(message);
    } catch (error) {
      // The client reports "no match" as an error, of a class that it does not export.
      if ((error as { code?: unknown }).code !== 404) throw error;
    } finally {
      clearTimeout(timer);
    }
    return messages;
  });
}
