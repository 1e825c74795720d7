import type { StoredMsg } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import {
  deliveredOf,
  fromAnyLeader,
  messageAt,
  nextFew,
  nextMessage,
  type RawMessage,
  type Start,
} from './leader-reads';
import { positionsThrough } from './links';
import { isCostlyToCount, isSmall } from './log-end';
import type { Delivered } from './recent-appends';

export const BATCH_BYTES = 4 * 1024 * 1024;
export const BATCH_MESSAGES = 512;
/** The server holds appends back for the whole of one direct read, which takes long while it collects garbage. */
const PART_MESSAGES = 128;
/** A direct read goes to any replica, also a frozen one. After this long, the leader is asked. */
const REPLICA_PATIENCE_MS = 400;
/** After that, direct reads are not tried for this long. */
const DIRECT_REST_MS = 5000;
const BATCH_TIMEOUT_MS = 10_000;

const directRestsUntil = new WeakMap<Broker, number>();

/** Some messages of a stream, and how many it holds after them. */
export interface Page {
  messages: Delivered[];
  remaining: number;
}

/** With the time at which the broker stored each. */
interface TimedPage extends Page {
  messages: (Delivered & { storedAt: string })[];
}

/** Matching messages of the log from a position on: at least one, if there is any. */
export async function readFrom(broker: Broker, subject: string, seq: number): Promise<Delivered[]> {
  const { messages } = await readPage(broker, LOG_STREAM, subject, { seq });
  if (messages.length > 0) return messages;
  // A replica that lags gives nothing; the leader always has the next one.
  const next = await nextMessage(broker, subject, seq);
  return next ? [next] : [];
}

/** One resource's messages, from its first to `last`, and no further than the position `through`. */
export async function* readAll(
  broker: Broker,
  subject: string,
  last: Delivered,
  through: number,
): AsyncGenerator<Delivered> {
  const inBatches = await isSmall(broker);
  const positions = inBatches ? undefined : await positionsThrough(broker, last.position);
  for (const position of positions ?? []) {
    const message = position <= through && (await messageAt(broker, position));
    if (message) yield message;
  }
  for (let seq = 1; !positions && seq <= Math.min(through, last.position);) {
    const found = inBatches
      ? await readFrom(broker, subject, seq)
      : [(await nextMessage(broker, subject, seq)) ?? []].flat();
    yield* found.filter(({ position }) => position <= Math.min(through, last.position));
    seq = (found.at(-1)?.position ?? through) + 1;
  }
}

/**
 * One batch: always in order and without holes, but perhaps not up to date. With a subject, the server first counts
 * all its matches, so in a large log that is only for positions near the end.
 */
export async function readPage(
  broker: Broker,
  stream: string,
  subject: string | undefined,
  start: Start,
): Promise<TimedPage> {
  const fromAnywhere = stream === LOG_STREAM && subject === undefined && 'seq' in start;
  const avoidsDirect =
    performance.now() < (directRestsUntil.get(broker) ?? 0) ||
    (fromAnywhere && (await isCostlyToCount(broker, start.seq)));
  if (!avoidsDirect) {
    try {
      return await broker.ask(() =>
        broker.gates.batch(() =>
          fromAnywhere
            ? directLogPage(broker, start.seq)
            : directPage(broker, stream, { ...start, next_by_subj: subject }),
        ),
      );
    } catch (error) {
      if (!broker.isClustered) throw error;
      directRestsUntil.set(broker, performance.now() + DIRECT_REST_MS);
    }
  }
  const { messages, remaining } = await (fromAnywhere
    ? rawLogPage(broker, start.seq)
    : rawPage(broker, stream, subject ?? '>', start));
  return {
    messages: messages.map((one) => ({ ...deliveredOf(one), storedAt: one.time })),
    remaining,
  };
}

interface RawPage {
  messages: RawMessage[];
  remaining: number;
}

/** The log from a position on, from its leader and message by message. */
export async function rawLogPage(broker: Broker, seq: number): Promise<RawPage> {
  const { last_seq: end } = await broker.ask(() => broker.watch.ask());
  const { messages, isFull } = await fillPage((last) =>
    nextFew(broker, last ? last.seq + 1 : seq, end),
  );
  return { messages, remaining: isFull ? end - (messages.at(-1)?.seq ?? end) : 0 };
}

async function rawPage(
  broker: Broker,
  stream: string,
  next_by_subj: string,
  start: Start,
): Promise<RawPage> {
  const { messages, isFull } = await fillPage(async (last) => {
    const next = await fromAnyLeader(
      broker,
      { ...(last ? { seq: last.seq + 1 } : start), next_by_subj },
      stream,
    );
    return next ? [next] : [];
  });
  return { messages, remaining: isFull ? 1 : 0 };
}

async function fillPage(
  readAfter: (last: RawMessage | undefined) => Promise<RawMessage[]>,
): Promise<{ messages: RawMessage[]; isFull: boolean }> {
  const messages: RawMessage[] = [];
  for (let bytes = 0; messages.length < BATCH_MESSAGES && bytes < BATCH_BYTES;) {
    const more = await readAfter(messages.at(-1));
    if (more.length === 0) return { messages, isFull: false };
    messages.push(...more);
    for (const { data = '' } of more) bytes += data.length;
  }
  return { messages, isFull: true };
}

/** A page in several reads, between which appends go on. */
async function directLogPage(broker: Broker, seq: number): Promise<TimedPage> {
  const messages: TimedPage['messages'] = [];
  for (let bytes = 0; ;) {
    const part = await directPage(broker, LOG_STREAM, {
      seq: (messages.at(-1)?.position ?? seq - 1) + 1,
      batch: PART_MESSAGES,
      max_bytes: BATCH_BYTES - bytes,
    });
    messages.push(...part.messages);
    for (const { json } of part.messages) bytes += Buffer.byteLength(json);
    const isFull = messages.length >= BATCH_MESSAGES || bytes >= BATCH_BYTES;
    if (isFull || part.messages.length < PART_MESSAGES)
      return { messages, remaining: part.remaining };
  }
}

async function directPage(
  broker: Broker,
  stream: string,
  query: Start & { next_by_subj?: string; batch?: number; max_bytes?: number },
): Promise<TimedPage> {
  const request = { batch: BATCH_MESSAGES, max_bytes: BATCH_BYTES, ...query };
  const batch = await broker.manager.direct.getBatch(stream, request);
  const found: StoredMsg[] = [];
  // The client times out the first message only, so a batch cut off later would never end.
  const timer = setTimeout(
    () => {
      batch.stop(new Error('the batch did not end'));
    },
    broker.isClustered ? REPLICA_PATIENCE_MS : BATCH_TIMEOUT_MS,
  );
  try {
    for await (const message of batch) found.push(message);
  } catch (error) {
    // The client reports "no match" as an error, of a class that it does not export.
    if ((error as { code?: unknown }).code !== 404) throw error;
  } finally {
    clearTimeout(timer);
  }
  return {
    messages: found.map((one) => ({
      position: one.seq,
      subject: one.subject,
      json: one.string(),
      storedAt: one.timestamp,
    })),
    // The server counted before it read, so a full batch may be followed by more than it says.
    remaining: Math.max(found.at(-1)?.pending ?? 0, found.length === request.batch ? 1 : 0),
  };
}
