import { JetStreamApiCodes } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import type { Delivered } from './recent-appends';
import { isApiError } from './streams';

/** A message as the JetStream API gives it, with its body and headers in base64. */
export interface RawMessage {
  seq: number;
  subject: string;
  time: string;
  data?: string;
  hdrs?: string;
}

export type Start = { seq: number } | { start_time: Date };
type Query = (Start & { next_by_subj?: string }) | { last_by_subj: string };

/** How many positions are asked for at once. */
const WINDOW = 32;

export function deliveredOf({ seq, subject, data = '' }: RawMessage): Delivered {
  return { position: seq, subject, json: Buffer.from(data, 'base64').toString() };
}

export function headerTextOf({ hdrs = '' }: RawMessage): string {
  return Buffer.from(hdrs, 'base64').toString();
}

/** Asks a stream's leader for one message, so the answer covers every acknowledged append. */
export function fromLeader(
  broker: Broker,
  query: Query,
  stream = LOG_STREAM,
): Promise<RawMessage | undefined> {
  const { watch, gates, requests } = broker;
  return broker.ask(async () => {
    try {
      if (stream === LOG_STREAM && watch.doubtMs > 0) await watch.refresh();
      const { message } = await gates.message(() =>
        requests.send<{ message: RawMessage }>(
          `$JS.API.STREAM.MSG.GET.${stream}`,
          JSON.stringify(query),
        ),
      );
      if (stream === LOG_STREAM) watch.noteStored(message.seq);
      return message;
    } catch (error) {
      if (isApiError(error, JetStreamApiCodes.NoMessageFound)) return undefined;
      throw error;
    }
  });
}

async function delivered(broker: Broker, query: Query): Promise<Delivered | undefined> {
  const message = await fromLeader(broker, query);
  return message && deliveredOf(message);
}

export function lastMessage(broker: Broker, subject: string): Promise<Delivered | undefined> {
  return delivered(broker, { last_by_subj: subject });
}

/** The first matching message at or after a position. The server holds appends back until it has found one. */
export function nextMessage(
  broker: Broker,
  subject: string,
  seq: number,
): Promise<Delivered | undefined> {
  return delivered(broker, { seq, next_by_subj: subject });
}

export function messageAt(broker: Broker, seq: number): Promise<Delivered | undefined> {
  return delivered(broker, { seq });
}

/** The log's next few messages from a position up to another, each by a request that costs the server no search. */
export async function nextFew(
  broker: Broker,
  from: number,
  through: number,
): Promise<RawMessage[]> {
  if (from > through) return [];
  const length = Math.min(WINDOW, through - from + 1);
  const asked = Array.from({ length }, (_, at) => fromLeader(broker, { seq: from + at }));
  const found = (await Promise.all(asked)).filter((message) => message !== undefined);
  if (found.length > 0) return found;
  const next = await fromLeader(broker, { seq: from + length, next_by_subj: '>' });
  return next && next.seq <= through ? [next] : [];
}
