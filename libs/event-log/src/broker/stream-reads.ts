import { JetStreamApiCodes, type StoredMsg } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import type { Delivered } from './recent-appends';
import { isApiError } from './streams';

export const BATCH_BYTES = 4 * 1024 * 1024;
export const BATCH_MESSAGES = 512;

/** Some messages of a stream, and how many it holds after them. */
export interface Page {
  messages: Delivered[];
  remaining: number;
}

function fromLeader(broker: Broker, query: object): Promise<Delivered | undefined> {
  return broker.ask(async () => {
    try {
      const { message } = await broker.requests.send<{
        message: { seq: number; subject: string; data?: string };
      }>(`$JS.API.STREAM.MSG.GET.${LOG_STREAM}`, JSON.stringify(query));
      const json = Buffer.from(message.data ?? '', 'base64').toString();
      return { position: message.seq, subject: message.subject, json };
    } catch (error) {
      if (isApiError(error, JetStreamApiCodes.NoMessageFound)) return undefined;
      throw error;
    }
  });
}

/** Asks the stream's leader, so the answer covers every acknowledged append. */
export function lastMessage(broker: Broker, subject: string): Promise<Delivered | undefined> {
  return fromLeader(broker, { last_by_subj: subject });
}

/** The first matching message at or after a position, from the leader. */
export function nextMessage(
  broker: Broker,
  subject: string,
  seq: number,
): Promise<Delivered | undefined> {
  return fromLeader(broker, { seq, next_by_subj: subject });
}

/** Matching messages of the log from a position on: at least one, if there is any. */
export async function readFrom(broker: Broker, subject: string, seq: number): Promise<Delivered[]> {
  const { messages } = await readPage(broker, LOG_STREAM, subject, { seq });
  if (messages.length > 0) return messages;
  // A replica that lags gives nothing; the leader always has the next one.
  const next = await nextMessage(broker, subject, seq);
  return next ? [next] : [];
}

/** Every matching message up to a position that is known to hold one. */
export async function* readAll(
  broker: Broker,
  subject: string,
  through: number,
): AsyncGenerator<Delivered> {
  for (let seq = 1; seq <= through;) {
    const messages = await readFrom(broker, subject, seq);
    yield* messages.filter(({ position }) => position <= through);
    seq = (messages.at(-1)?.position ?? through) + 1;
  }
}

export type Start = { seq: number } | { start_time: Date };

/** As `readBatch`, for a reader that needs only the messages' text. */
export async function readPage(
  broker: Broker,
  stream: string,
  subject: string | undefined,
  start: Start,
): Promise<Page> {
  const batch = await readBatch(broker, stream, subject, start);
  return {
    messages: batch.map((one) => ({ position: one.seq, subject: one.subject, json: one.string() })),
    // The server counted before it read, so a full batch may be followed by more than it says.
    remaining: Math.max(batch.at(-1)?.pending ?? 0, batch.length === BATCH_MESSAGES ? 1 : 0),
  };
}

/**
 * One batch from any replica: always in order and without holes, but perhaps not up to date. With
 * a subject, the server first counts all its matches, so a wide one costs as much as the stream.
 */
export function readBatch(
  broker: Broker,
  stream: string,
  subject: string | undefined,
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
