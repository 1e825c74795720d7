import { randomUUID } from 'node:crypto';
import { AckPolicy, DeliverPolicy } from '@nats-io/jetstream';
import { createInbox, nanos, type Msg } from '@nats-io/transport-node';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import { deliveredOf } from './leader-reads';
import { isCostlyToCount } from './log-end';
import type { Delivered } from './recent-appends';
import { REQUEST_TIMEOUT_MS } from './requests';
import { BATCH_BYTES, rawLogPage } from './stream-reads';

export const REPLAY_MESSAGES = 2048;
/** The server removes the consumer of a process that has died. */
const ABANDONED_MS = 30_000;
const PULL = JSON.stringify({ batch: REPLAY_MESSAGES, max_bytes: BATCH_BYTES, no_wait: true });

/**
 * The log after a position, in batches, through a consumer of its own, which costs a quarter of what
 * direct reads do. It never skips a message, but at any fault it just ends: go on by direct reads.
 */
export async function* replay(broker: Broker, after: number): AsyncGenerator<Delivered[]> {
  const isCostly = (position: number): Promise<boolean> =>
    isCostlyToCount(broker, position).catch(() => true);
  let position = after;
  while (await isCostly(position)) {
    const page = await rawLogPage(broker, position + 1).catch(() => undefined);
    const last = page?.messages.at(-1);
    if (!page || !last) return;
    position = last.seq;
    yield page.messages.map(deliveredOf);
  }
  const read: Read<Delivered> = (at, message) => ({
    position: at,
    subject: message.subject,
    json: message.string(),
  });
  for await (const batch of replayStream(broker, LOG_STREAM, position, read)) {
    yield batch;
    // Each purge has the server count anew for every consumer.
    if (await isCostly(batch.at(-1)?.position ?? 0)) return;
  }
}

type Read<Item> = (position: number, message: Msg) => Item;

/** Replays any stream in the same way. At most two batches are in memory. */
export async function* replayStream<Item>(
  broker: Broker,
  stream: string,
  after: number,
  read: Read<Item>,
): AsyncGenerator<Item[]> {
  const { consumers } = broker.manager;
  const name = `replay-${randomUUID()}`;
  try {
    await broker.ask(() =>
      consumers.add(stream, {
        name,
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: after + 1,
        ack_policy: AckPolicy.None,
        mem_storage: true,
        num_replicas: 1,
        inactive_threshold: nanos(ABANDONED_MS),
      }),
    );
  } catch {
    return;
  }
  try {
    let received = 0;
    let next = pull(broker, `${stream}.${name}`, 0, read);
    for (;;) {
      const batch = await next;
      if (batch.length === 0) return;
      received += batch.length;
      // The next batch is on its way while this one is being written.
      next = pull(broker, `${stream}.${name}`, received, read);
      yield batch;
    }
  } finally {
    void consumers.delete(stream, name).catch(() => undefined);
  }
}

/** What the consumer has ready, up to the first gap in its count of deliveries. */
async function pull<Item>(
  { nats }: Broker,
  consumer: string,
  received: number,
  read: Read<Item>,
): Promise<Item[]> {
  const batch: Item[] = [];
  if (nats.isClosed()) return batch;
  const { promise, resolve } = Promise.withResolvers<unknown>();
  const inbox = createInbox();
  const subscription = nats.subscribe(inbox, {
    callback: (error, message) => {
      const place = error ? undefined : placeOf(message);
      const isNext = place?.delivery === received + batch.length + 1;
      if (isNext) batch.push(read(place.position, message));
      if (!isNext || batch.length === REPLAY_MESSAGES) resolve(undefined);
    },
  });
  const timer = setTimeout(resolve, REQUEST_TIMEOUT_MS).unref();
  nats.publish(`$JS.API.CONSUMER.MSG.NEXT.${consumer}`, PULL, { reply: inbox });
  await promise;
  clearTimeout(timer);
  subscription.unsubscribe();
  return batch;
}

/** From the subject that would acknowledge it, in its short or long form. A status has none. */
function placeOf({ reply = '' }: Msg): { position: number; delivery: number } {
  const tokens = reply.split('.');
  const at = tokens.length === 9 ? 5 : 7;
  return { position: Number(tokens[at]), delivery: Number(tokens[at + 1]) };
}
